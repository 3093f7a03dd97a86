import { showValue } from '../support/text';
import { wildcardMatcher } from '../support/wildcard';
import type { SpanRequest } from './request';
import type { Explanation, TracePolicyOptions } from './types';

interface UrlRule {
  readonly matches: (path: string, pathAndQuery: string) => boolean;
  readonly verdict: Explanation;
}

const ORIGIN = /^[a-z][a-z0-9+.-]*:\/\/[^/?#]*/i;

function before(text: string, separator: string): string {
  const index = text.indexOf(separator);
  return index < 0 ? text : text.slice(0, index);
}

/** A URL without its origin and fragment. */
export function pathAndQueryOf(url: string): string {
  const target = before(url, '#');
  if (target.startsWith('/') || !ORIGIN.test(target)) return target;
  const rest = target.replace(ORIGIN, '');
  return rest.startsWith('/') ? rest : `/${rest}`;
}

export function pathOf(url: string): string {
  return before(pathAndQueryOf(url), '?');
}

function urlRule(pattern: string | RegExp): UrlRule {
  const reason = `the URL matches ${showValue(pattern)} in ignoreUrls`;
  const verdict: Explanation = { traced: false, rule: 'ignoreUrls', reason };
  if (typeof pattern === 'string') {
    const written = pattern.trim();
    const matchesWritten = wildcardMatcher(written);
    // A client sends `/état` as `/%C3%A9tat`.
    const encoded = written
      .normalize()
      .toWellFormed()
      .replace(/[^!-~]+/g, encodeURIComponent);
    if (encoded === written) return { matches: matchesWritten, verdict };
    const matchesEncoded = wildcardMatcher(encoded);
    return { matches: (path) => matchesWritten(path) || matchesEncoded(path), verdict };
  }
  // With these flags a RegExp remembers where it stopped, and would miss every second request.
  const stateless = new RegExp(pattern.source, pattern.flags.replace(/[gy]/g, ''));
  return { matches: (_path, pathAndQuery) => stateless.test(pathAndQuery), verdict };
}

/** The first two steps of the policy. */
export class IgnoreRules {
  readonly isEmpty: boolean;
  private readonly urls: readonly UrlRule[];
  private readonly methods = new Map<string, Explanation>();

  constructor({ ignoreUrls = [], ignoreMethods = [] }: TracePolicyOptions) {
    this.urls = ignoreUrls.map(urlRule);
    for (const method of ignoreMethods.map((name) => name.trim().toUpperCase())) {
      this.methods.set(method, { traced: false, rule: 'ignoreMethods', reason: `${method} is in ignoreMethods` });
    }
    this.isEmpty = this.urls.length === 0 && this.methods.size === 0;
  }

  refusal(request: SpanRequest): Explanation | undefined {
    if (this.isEmpty) return undefined;
    const url = this.urls.length > 0 ? request.url : '';
    if (url !== '') {
      const pathAndQuery = pathAndQueryOf(url);
      const path = before(pathAndQuery, '?');
      for (const rule of this.urls) if (rule.matches(path, pathAndQuery)) return rule.verdict;
    }
    return this.methods.size > 0 ? this.methods.get(request.method.toUpperCase()) : undefined;
  }
}
