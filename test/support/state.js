/** Run after each test, last first. */
exports.cleanups = [];
/** The lines that tracegate wrote to stderr during this test. */
exports.warnings = [];
