import { readdirSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import ts from 'typescript';

/** The declarations of the libs, as `tsc` would publish them, by the path of their source. */
function declarations(entries: string[], options: ts.CompilerOptions): Map<string, string> {
  const emitted = new Map<string, string>();
  const emit = { declaration: true, emitDeclarationOnly: true, noEmit: false, noCheck: true };
  const program = ts.createProgram(entries, {
    ...options,
    ...emit,
    stripInternal: true,
    removeComments: true,
  });
  program.emit(undefined, (_path, text, _bom, _error, sources) => {
    emitted.set(sources![0].fileName, text);
  });
  return emitted;
}

/**
 * What each lib exports, and every type that those exports lead to. Members marked `@internal` are
 * left out, and so is whatever only `internal.ts` exports.
 */
export function apiReport(): string {
  const libs = readdirSync('libs').sort();
  const entries = libs.map((lib) => resolve('libs', lib, 'index.ts'));
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, resolve());
  const declared = declarations(entries, options);
  const host = ts.createCompilerHost(options, true);
  host.readFile = (path) => declared.get(path) ?? ts.sys.readFile(path);
  const program = ts.createProgram(entries, options, host);
  const checker = program.getTypeChecker();

  const reached = new Set<ts.Statement>();
  function reach(symbol: ts.Symbol | undefined) {
    const target =
      symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const declaration of target?.declarations ?? []) {
      const statement = ts.findAncestor(
        declaration,
        ({ parent }) => parent && ts.isSourceFile(parent),
      );
      const ours = statement && declared.has(statement.getSourceFile().fileName);
      if (!ours || reached.has(statement as ts.Statement)) continue;
      reached.add(statement as ts.Statement);
      visit(statement);
    }
  }
  function visit(node: ts.Node) {
    if (ts.isIdentifier(node)) reach(checker.getSymbolAtLocation(node));
    node.forEachChild(visit);
  }

  const exportsOf = entries.map((entry) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)!)!),
  );
  exportsOf.flat().forEach(reach);
  const sections = libs.map((lib, index) => {
    const texts = [...reached]
      .filter(
        (statement) =>
          relative('libs', statement.getSourceFile().fileName).split(/[/\\]/)[0] === lib,
      )
      .map((statement) =>
        statement
          .getText()
          .replace(/^(export )?(declare )?/, '')
          .replace(/ *#private;\n/, ''),
      );
    const names = exportsOf[index].map(({ name }) => name).sort();
    return [
      `## ${lib}`,
      ...(names.length > 0 ? [`exports ${names.join(', ')}`] : []),
      ...texts.sort(),
    ].join('\n\n');
  });
  return `${sections.join('\n\n')}\n`;
}
