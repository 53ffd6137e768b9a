import { defineConfig } from 'vite';

export default defineConfig({
  // Relative addresses, so that the page also works below a proxy's prefix.
  base: './',
  build: { outDir: '../../dist/console', emptyOutDir: true },
  // For `npx vite apps/console`, beside a running service.
  server: {
    proxy: { '^/(admin|docs|sign-in)': `http://127.0.0.1:${process.env.ADMIN_PORT ?? 3001}` },
  },
});
