const assert = require('node:assert/strict');
const ts = require('typescript');

/** Type-checks a file strictly, and gives its JavaScript. */
exports.compile = (file, options) => {
  const settings = {
    strict: true,
    skipLibCheck: true,
    types: ['node'],
    target: 'es2022',
    module: 'node20',
    ...options,
  };
  const program = ts.createProgram([file], ts.convertCompilerOptionsFromJson(settings, __dirname).options);
  const host = { getCanonicalFileName: String, getCurrentDirectory: () => __dirname, getNewLine: () => '\n' };
  assert.equal(ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), host), '');
  let output;
  program.emit(program.getSourceFile(file), (_name, text) => (output = text));
  return output;
};
