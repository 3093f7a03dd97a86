// The build joins all the source into one file, which loads several times faster than a hundred. Each entry point is a
// few lines that call one of these, so they share one state, and a part runs only when it is first required.

export const index = (): unknown => require('./index');
export const register = (): unknown => require('./register');
export const decorators = (): unknown => require('./decorators/index');

/** For the tests, which must hear each warning anew. No entry point leads here. */
export { forgetWarnings } from './support/warnings';
