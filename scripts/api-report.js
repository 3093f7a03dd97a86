// Compares the public API in dist with api-report.txt. With --write, it updates that file.
const fs = require('node:fs');
const path = require('node:path');
const ts = require('typescript');

const root = path.join(__dirname, '..');
const reportFile = path.join(root, 'api-report.txt');
const types = path.join(root, 'dist/types');
const ENTRY_POINTS = { tracegate: 'index.d.ts', 'tracegate/decorators': 'decorators/index.d.ts' };

const program = ts.createProgram(
  Object.values(ENTRY_POINTS).map((file) => path.join(types, file)),
  { module: ts.ModuleKind.Node20, strict: true },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });
const isOurs = (node) => path.resolve(node.getSourceFile().fileName).startsWith(types);
const target = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
const declarations = new Set();

/** Takes a symbol's declarations, and those of every type that they mention. */
function collect(symbol) {
  for (const declaration of target(symbol).declarations ?? []) {
    const statement = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
    if (!isOurs(statement) || !statement.parent || !ts.isSourceFile(statement.parent) || declarations.has(statement))
      continue;
    declarations.add(statement);
    (function visit(node) {
      if (node.kind === ts.SyntaxKind.AnyKeyword) throw new Error(`The public type ${symbol.name} has an any`);
      const mentioned = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
      if (mentioned) collect(mentioned);
      ts.forEachChild(node, visit);
    })(statement);
  }
}

const sections = Object.entries(ENTRY_POINTS).map(([name, file]) => {
  const exported = checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(path.join(types, file))),
  );
  exported.forEach(collect);
  return `// '${name}' exports\n${exported
    .map((symbol) => symbol.name)
    .sort()
    .join('\n')}`;
});
const texts = [...declarations].map((node) =>
  printer
    .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    .replace(/^(export )?(declare )?/, '')
    .replace(/^ +private .*\n/gm, ''),
);
const report = `${[...sections, '// Their declarations, and those that they mention', ...texts.sort()].join('\n\n')}\n`;

if (process.argv.includes('--write')) {
  fs.writeFileSync(reportFile, report);
} else if (fs.readFileSync(reportFile, 'utf8') !== report) {
  console.error(
    'The public API has changed. If that is meant, run `npm run api -- --write` and commit api-report.txt.',
  );
  process.exitCode = 1;
}
