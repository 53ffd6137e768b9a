import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { wordsFor } from '../../scripts/generate/names.js';
import { fingerprint } from '../../scripts/support/fingerprint.js';
import { shell, succeed } from '../support/scratch.ts';
import { scratchProject, writeFiles } from './fixtures/project.ts';

const project = () =>
  scratchProject(['scripts', 'package.json', 'package-lock.json', '.prettierrc.json'], {
    'apps/console/index.html': '',
    'migrations/core/index.ts': '',
  });

const read = (cwd, path) => readFileSync(join(cwd, path), 'utf8');

async function expectRefusal(cwd, line, reason) {
  const contents = () => fingerprint(cwd, ['apps', 'migrations', 'package.json']);
  const before = contents();
  const { code, output } = await shell(`node scripts/${line}`, { cwd });
  expect({ line, code, output }).toEqual({
    line,
    code: 1,
    output: expect.stringContaining(reason),
  });
  expect(output.trim().split('\n')).toHaveLength(1);
  expect(contents()).toBe(before);
}

describe('the generators', () => {
  it.each([
    ['orders', 'Order'],
    ['purchase-orders', 'PurchaseOrder'],
    ['deliveries', 'Delivery'],
    ['addresses', 'Address'],
    ['status', 'Status'],
    ['billing', 'Billing'],
    ['tier-2', 'Tier2'],
  ])('take %s to be about a %s', (name, Thing) => {
    expect(wordsFor('shop', name)).toMatchObject({ Thing });
  });

  it('point bin at a new service, and list each feature in order', async () => {
    const cwd = await project();

    await succeed('node scripts/new.js shop && node scripts/new-feature.js shop carts', { cwd });

    const { bin } = JSON.parse(read(cwd, 'package.json'));
    expect(Object.values(bin)).toEqual(['dist/apps/shop/main.js']);
    expect(JSON.parse(read(cwd, 'package-lock.json')).packages[''].bin).toEqual(bin);
    expect(read(cwd, 'apps/shop/service.ts')).toContain('features: [shopFeature, cartsFeature]');
  });

  it('refuse a bad name, and change nothing', async () => {
    const cwd = await project();
    for (const name of [
      'Orders',
      '../up',
      'a_b',
      'a--b',
      '2fa',
      "'my shop'",
      'é',
      'x'.repeat(41),
    ]) {
      await expectRefusal(cwd, `new.js ${name}`, 'is not a valid name');
    }
    for (const name of ['core', 'console', 'public', 'pg-tools']) {
      await expectRefusal(cwd, `new.js ${name}`, 'is reserved');
    }
    await expectRefusal(cwd, 'new.js', 'Give one name');
    await expectRefusal(cwd, 'new-feature.js shop', 'Give a service and a name');
    await expectRefusal(cwd, 'new-feature.js shop carts', 'There is no service shop');
  });

  it('never overwrite, and leave nothing half done', async () => {
    const cwd = await project();
    await succeed('node scripts/new.js orders', { cwd });

    await expectRefusal(cwd, 'new.js orders', 'apps/orders exists already');
    await expectRefusal(cwd, 'new-feature.js orders orders', 'apps/orders/orders exists already');
    await expectRefusal(cwd, 'new-feature.js orders order', 'has an entity Order already');
    await writeFiles(cwd, { 'apps/orders/service.ts': "import { all } from './all.ts';\n" });
    await expectRefusal(cwd, 'new-feature.js orders carts', 'no plain list of features');
  });
});
