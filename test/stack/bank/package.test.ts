import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { ROOT } from '../../support/child.ts';
import { temporaryFolder } from '../../support/folders.ts';
import { clientOf } from '../../support/http.ts';
import { startProcess } from '../../support/process.ts';
import { scratchCopy, succeed } from '../../support/scratch.ts';

const { name, version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

// The expected errors prove that the types arrived, rather than `any`.
const PROGRAM = `
  import { defineEntity } from '${name}/entities';
  import { defineCommand, defineEvent } from '${name}/messaging';
  import { defineService } from '${name}/service';
  import { commandFixture } from '${name}/testing';
  import { z } from 'zod';

  const schema = z.object({ lampId: z.string() });
  const Lit = defineEvent('Lit', { schema, tags: ({ lampId }) => ({ lamp: lampId }) });
  const Light = defineCommand('Light', { schema });
  const Lamp = defineEntity('Lamp', { tag: 'lamp', state: z.object({}) }).createdBy(Lit, () => ({}));
  const light = Lamp.create(Light, (command, { append }) => append(Lit(command)));
  defineService({ name: 'lamps', features: [{ commands: [light] }] });
  // @ts-expect-error A lamp's id is text.
  void (() => Light({ lampId: 1 }));
  // @ts-expect-error A handler's context has no such thing.
  void Lamp.handle(Light, (_, __, context) => context.nothing);

  await commandFixture([light])().when(Light({ lampId: 'a' })).expect({ events: [Lit({ lampId: 'a' })] });
  console.log('lit');`;

const sources = {
  async 'a tarball'(cwd) {
    await succeed('npm pack --silent', { cwd });
    return join(cwd, `${name}-${version}.tgz`);
  },
  async 'a git URL'(cwd) {
    const author = '-c user.name=test -c user.email=test@localhost';
    await succeed(`git init -q && git add -A && git ${author} commit -qm copy`, { cwd });
    return `git+file://${encodeURI(cwd)}`;
  },
};

it.each(Object.keys(sources))(
  'installs from %s, runs the bank and offers its libs',
  async (kind) => {
    const checkout = await scratchCopy({ installed: kind === 'a tarball' });
    // So that this holds whichever service the checkout has been pointed at.
    await succeed(`npm pkg set bin.myelin=dist/apps/bank/main.js`, { cwd: checkout });
    const source = await sources[kind](checkout);
    const cwd = await temporaryFolder();
    writeFileSync(join(cwd, 'package.json'), '{ "name": "user", "type": "module" }');
    await succeed(`npm install --no-audit --no-fund "${source}"`, { cwd });

    expect(await succeed('npx myelin --version', { cwd })).toBe(`${version}\n`);
    expect(await succeed('npx myelin --help', { cwd })).toContain('migrate');
    expect(await succeed('npx myelin migrate', { cwd })).toContain('bank/001-read-models');

    const env = { MIGRATE_ON_START: 'false' };
    const service = await startProcess(join(cwd, 'node_modules/.bin/myelin'), { cwd, env });
    onTestFinished(async () => void (await service.stop()));
    expect((await clientOf(service.url).post('/customers', { username: 'one' })).status).toBe(201);
    expect((await clientOf(service.adminUrl).get('/')).body).toContain('<script type="module"');

    writeFileSync(join(cwd, 'lamp.ts'), PROGRAM);
    const tsc = `node "${join(ROOT, 'node_modules/typescript/bin/tsc')}"`;
    await succeed(`${tsc} lamp.ts --strict --module nodenext --skipLibCheck --types node`, { cwd });
    expect(await succeed('node lamp.js', { cwd })).toBe('lit\n');
  },
);
