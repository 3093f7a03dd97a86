import { setOwn } from '../../spans/attribute-values';
import { showValue } from '../../support/text';

const MAX_DEPTH = 32;
const SPACE = /\s+/y;
const LINE_COMMENT = /\/\/[^\r\n]*/y;
const LITERAL = /true|false|null|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

/** JSON with comments and trailing commas. `JSON.parse` has neither, and on Node 20 gives no line for an error. */
class Reader {
  private position = 0;

  constructor(private readonly text: string) {}

  document(): unknown {
    const value = this.value(0);
    if (this.peek() !== undefined) this.expected('the end of the file');
    return value;
  }

  private value(depth: number): unknown {
    if (depth > MAX_DEPTH) this.fail(`values are nested more than ${MAX_DEPTH} deep`);
    const next = this.peek();
    if (next === '"') return this.string();
    if (next === '{') return this.object(depth);
    if (next === '[') {
      const array: unknown[] = [];
      this.items(']', () => array.push(this.value(depth + 1)));
      return array;
    }
    const literal = this.take(LITERAL);
    return literal === undefined ? this.expected('a value') : JSON.parse(literal.replace(/^(-?)0+(?=\d)/, '$1'));
  }

  private object(depth: number): object {
    const object = {};
    this.items('}', () => {
      if (this.peek() !== '"') this.expected('a key in double quotes');
      const key = this.string();
      if (Object.hasOwn(object, key)) this.fail(`the key ${showValue(key)} is there twice`);
      if (this.peek() !== ':') this.expected("':'");
      this.position++;
      setOwn(object, key, this.value(depth + 1));
    });
    return object;
  }

  private items(closer: string, readItem: () => unknown): void {
    this.position++;
    while (this.peek() !== closer) {
      readItem();
      if (this.peek() === ',') this.position++;
      else if (this.peek() !== closer) this.expected(`',' or '${closer}'`);
    }
    this.position++;
  }

  private string(): string {
    const { text, position: start } = this;
    let end = start + 1;
    while (end < text.length && text[end] !== '"') end += text[end] === '\\' ? 2 : 1;
    try {
      const value = JSON.parse(text.slice(start, end + 1)) as string;
      this.position = end + 1;
      return value;
    } catch {
      return this.fail('this string is not closed on its line, or has a backslash that must be written \\\\');
    }
  }

  /** The next character that is not space or comment. */
  private peek(): string | undefined {
    for (;;) {
      if (this.take(SPACE) ?? this.take(LINE_COMMENT)) continue;
      if (!this.text.startsWith('/*', this.position)) return this.text[this.position];
      const end = this.text.indexOf('*/', this.position + 2);
      if (end < 0) this.fail('this comment is not closed');
      this.position = end + 2;
    }
  }

  private take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.position;
    const found = pattern.exec(this.text)?.[0];
    this.position += found?.length ?? 0;
    return found;
  }

  private expected(what: string): never {
    const found = this.text[this.position];
    return this.fail(`expected ${what}, but found ${found === undefined ? 'the end of the file' : showValue(found)}`);
  }

  private fail(problem: string): never {
    const lines = this.text.slice(0, this.position).split(/\r\n|\r|\n/);
    throw new SyntaxError(`line ${lines.length}, column ${lines[lines.length - 1].length + 1}: ${problem}`);
  }
}

export function parseJsonWithComments(text: string): unknown {
  return new Reader(text).document();
}
