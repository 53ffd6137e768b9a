import { existsSync, readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';

/** The libs that have no index.ts, because what they offer to users is exported by `processors`. */
const PARTS_OF_PROCESSORS = ['sources', 'read-models', 'event-handlers'];

/** A program of the libs' declarations, as `tsc` would publish them, and the paths of those. */
function declarations(entries: string[]) {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, resolve());
  const emit = {
    declaration: true,
    emitDeclarationOnly: true,
    noEmit: false,
    removeComments: true,
  };
  const declared = new Map<string, string>();
  ts.createProgram(entries, { ...options, ...emit, noCheck: true, stripInternal: true }).emit(
    undefined,
    (_path, text, _bom, _error, sources) => declared.set(sources![0].fileName, text),
  );
  const host = ts.createCompilerHost(options, true);
  host.readFile = (path) => declared.get(path) ?? ts.sys.readFile(path);
  return { program: ts.createProgram(entries, options, host), declared };
}

/**
 * What each lib's index.ts exports, with the types that those exports are made of. A member that
 * is marked or names something internal is left out, and so is the constructor of a class exported as a type.
 */
export function apiReport(): string {
  const pathOf = (lib: string, file: string) => resolve('libs', lib, file);
  const having = (file: string) =>
    readdirSync('libs').filter((lib) => existsSync(pathOf(lib, file)));
  const libs = having('index.ts').sort();
  const internal = having('internal.ts').filter((lib) => !PARTS_OF_PROCESSORS.includes(lib));
  const { program, declared } = declarations([
    ...libs.map((lib) => pathOf(lib, 'index.ts')),
    ...internal.map((lib) => pathOf(lib, 'internal.ts')),
  ]);
  const checker = program.getTypeChecker();
  const exportsOf = (lib: string, file: string) =>
    checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(pathOf(lib, file))!)!,
    );
  const resolved = (symbol: ts.Symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const isValue = (symbol: ts.Symbol) =>
    resolved(symbol).flags & ts.SymbolFlags.Value &&
    !symbol.declarations!.some(ts.isTypeOnlyImportOrExportDeclaration);

  const exported = libs.flatMap((lib) => exportsOf(lib, 'index.ts'));
  const constructible = new Set(exported.filter(isValue).map(resolved));
  const hidden = new Set(internal.flatMap((lib) => exportsOf(lib, 'internal.ts')).map(resolved));
  for (const symbol of exported) hidden.delete(resolved(symbol));

  const isPublic = new Set(exported.map(resolved));
  const isInternal = (symbol: ts.Symbol) =>
    hidden.has(symbol) ||
    (!isPublic.has(symbol) &&
      symbol.declarations?.some(
        (one) => ts.isClassDeclaration(one) && declared.has(one.getSourceFile().fileName),
      ));

  function symbolsIn(node: ts.Node, found: ts.Symbol[] = [], except: ts.Node[] = []): ts.Symbol[] {
    if (except.includes(node)) return found;
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol) found.push(resolved(symbol));
    node.forEachChild((child) => void symbolsIn(child, found, except));
    return found;
  }

  const texts = new Map<ts.Node, string>();
  function record(symbol: ts.Symbol) {
    for (const declaration of hidden.has(symbol) ? [] : (symbol.declarations ?? [])) {
      const node = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
      const isOurs =
        node.parent && ts.isSourceFile(node.parent) && declared.has(node.parent.fileName);
      if (!isOurs || texts.has(node)) continue;
      const members =
        ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node) ? [...node.members] : [];
      // Without its internal optional parameters, a method is public all the same.
      const extras = members
        .flatMap((member) => (ts.isMethodDeclaration(member) ? [...member.parameters] : []))
        .filter((parameter) => parameter.questionToken && symbolsIn(parameter).some(isInternal));
      const left = members.filter(
        (member) =>
          member.getText() === '#private;' ||
          (ts.isConstructorDeclaration(member) && !constructible.has(symbol)) ||
          symbolsIn(member, [], extras).some(isInternal),
      );
      const text = [...left, ...extras].reduce(
        (rest, member) => rest.replace(member.getFullText(), ''),
        node.getText(),
      );
      texts.set(node, text.replace(/^(export )?(declare )?/, ''));
      node.forEachChild((child) => {
        if (!left.includes(child as never)) symbolsIn(child, [], extras).forEach(record);
      });
    }
  }
  exported.map(resolved).forEach(record);

  const sections = libs.map((lib) => {
    const names = exportsOf(lib, 'index.ts').map(
      (one) => `${isValue(one) ? '' : 'type '}${one.name}`,
    );
    const folders = lib === 'processors' ? [lib, ...PARTS_OF_PROCESSORS] : [lib];
    const own = [...texts].filter(([node]) =>
      folders.some((one) => resolve(node.getSourceFile().fileName).startsWith(pathOf(one, '.'))),
    );
    const exports = `exports\n${names
      .sort()
      .map((name) => `    ${name}`)
      .join('\n')}`;
    return [`## ${lib}`, exports, ...own.map(([, text]) => text).sort()].join('\n\n');
  });
  return `${sections.join('\n\n')}\n`;
}
