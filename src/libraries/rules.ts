import type { Range } from 'semver';
import { aName, checkValue, invalidOption, listOf } from '../support/options';
import { wildcardMatcher } from '../support/wildcard';

/** An instrumentation library, as named in `getTracer`. */
export interface LibraryId {
  readonly name: string;
  readonly version?: string;
}

export interface LibraryRule {
  /** The rule as written, without surrounding spaces. */
  readonly text: string;
  /** The rule without its `!`. */
  readonly pattern: string;
  readonly isException: boolean;
  matches(library: LibraryId): boolean;
}

const MAX_RULE_LENGTH = 1024;
const RULE_FORM = `name or name@semver-range, with * for any text and a leading ! for an exception`;
const RANGE_OPTIONS = { includePrerelease: true, loose: true };

function parseRange(text: string): Range | undefined {
  const SemverRange = require('semver/classes/range') as typeof Range;
  try {
    // Loose parsing would skip the words that it does not know, so a typing error could widen the range.
    return text.trim() === '' ? undefined : new SemverRange(text, { includePrerelease: true });
  } catch {
    return undefined;
  }
}

function isInRange(version: string | undefined, range: Range): boolean {
  if (!version) return false;
  const coerce = require('semver/functions/coerce') as typeof import('semver/functions/coerce');
  const coerced = coerce(version, RANGE_OPTIONS);
  return coerced !== null && range.test(coerced.version);
}

/** Throws an error that calls the rule `optionName` if it is malformed. */
export function parseRule(rule: unknown, optionName: string): LibraryRule {
  if (typeof rule !== 'string' || rule.length > MAX_RULE_LENGTH) {
    throw invalidOption(optionName, rule, `a string of at most ${MAX_RULE_LENGTH} characters: ${RULE_FORM}`);
  }
  const text = rule.trim();
  const isException = text.startsWith('!');
  const pattern = isException ? text.slice(1).trim() : text;
  // An @ that begins the name or comes before a slash is an npm scope.
  const at = pattern.lastIndexOf('@');
  const hasRange = at > 0 && !pattern.includes('/', at);
  const range = hasRange ? parseRange(pattern.slice(at + 1)) : undefined;
  if (pattern === '' || (hasRange && !range)) throw invalidOption(optionName, rule, RULE_FORM);
  // An editor may save an accented letter as two characters.
  const matchesName = wildcardMatcher((hasRange ? pattern.slice(0, at).trim() : pattern).normalize());
  return {
    text,
    pattern,
    isException,
    matches: ({ name, version }) => matchesName(name.normalize()) && (!range || isInRange(version, range)),
  };
}

export function parseRules(rules: unknown, optionName: string): LibraryRule[] {
  checkValue(optionName, rules, listOf(aName));
  return (rules as string[]).map((rule, index) => parseRule(rule, `${optionName}[${index}]`));
}
