import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ensureInstalled } from '../support/dependencies.js';
import { refuse, ROOT } from '../support/project.js';

/** Changes to the project's files. They are written together at the end, so a refusal leaves none. */
export class Draft {
  /** @type {Map<string, string>} */
  #files = new Map();

  /** @param {string} path @returns {string} */
  read(path) {
    return this.#files.get(path) ?? readFileSync(join(ROOT, path), 'utf8');
  }

  /** Exits if there is a file or a folder at this path. @param {string} path @returns {void} */
  needAbsent(path) {
    if (existsSync(join(ROOT, path))) refuse(`${path} exists already. Nothing has been changed.`);
  }

  /**
   * Makes a new file from one in scripts/templates, with its `__placeholders__` filled in.
   * @param {string} path
   * @param {string} template
   * @param {Record<string, string>} words
   * @returns {void}
   */
  create(path, template, words) {
    this.needAbsent(path);
    const text = this.read(`scripts/templates/${template}.txt`);
    const filled = text.replace(/__[A-Za-z]+__/g, (mark) => words[mark.slice(2, -2)] ?? mark);
    this.#files.set(path, filled);
  }

  /**
   * Imports a name into a file, and adds it to the end of the list that follows `field:` there.
   * @param {string} path
   * @param {string} field
   * @param {string} name
   * @param {string} from
   * @returns {void}
   */
  register(path, field, name, from) {
    const text = this.read(path);
    const list = new RegExp(
      `(\\b${field}:\\s*(?:\\([^)]*\\)\\s*=>\\s*)?\\[)([^[\\]]*?),?\\s*\\]`,
    ).exec(text);
    const imports = [...text.matchAll(/^import [^;]*;\n/gm)].at(-1);
    if (!list || !imports) {
      refuse(`${path} has no plain list of ${field} to add to. Nothing has been changed.`);
    }
    const [whole, opening, items = ''] = list;
    const listed = `${opening}${items.trim() ? `${items}, ` : ''}${name}]`;
    const changed = text
      .replace(whole, () => listed)
      .replace(imports[0], (last) => `${last}import { ${name} } from '${from}';\n`);
    this.#files.set(path, changed);
  }

  /** Formats and writes every file, and lists them. @returns {Promise<void>} */
  async write() {
    ensureInstalled();
    const { format, resolveConfig } = await import('prettier');
    for (const [path, text] of this.#files) {
      const filepath = join(ROOT, path);
      this.#files.set(path, await format(text, { ...(await resolveConfig(filepath)), filepath }));
    }
    for (const [path, text] of this.#files) {
      const file = join(ROOT, path);
      console.log(`  ${existsSync(file) ? 'changed' : 'created'}  ${path}`);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, text);
    }
  }
}
