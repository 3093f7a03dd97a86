export type TextMatcher = (text: string) => boolean;

/** Matches whole texts, with `*` for any text. It never backtracks, because the text may come from a request. */
export function wildcardMatcher(pattern: string): TextMatcher {
  const [prefix, ...middle] = pattern.split('*');
  const suffix = middle.pop();
  if (suffix === undefined) return (text) => text === pattern;
  return (text) => {
    if (!text.startsWith(prefix) || !text.endsWith(suffix)) return false;
    let position = prefix.length;
    for (const part of middle) {
      const found = text.indexOf(part, position);
      if (found < 0) return false;
      position = found + part.length;
    }
    return position <= text.length - suffix.length;
  };
}
