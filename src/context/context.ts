import { createContextKey, type Context, type Span } from '@opentelemetry/api';

// These keys are shared by description with the API and with `@opentelemetry/core`, which is too slow to load for them.
const SPAN_KEY = createContextKey('OpenTelemetry Context Key SPAN');
const SUPPRESS_TRACING_KEY = createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

const NO_ENTRIES: readonly unknown[] = [];

/** A Context in which changing the span, the common case, costs one small object and copies nothing. */
class LeanContext implements Context {
  constructor(
    readonly span: Span | undefined,
    /** Keys and values in turn. */
    readonly entries: readonly unknown[],
    /** Another implementation's context. Never one of ours, so chains cannot grow. */
    readonly base: Context | undefined,
  ) {}

  getValue(key: symbol): unknown {
    if (key === SPAN_KEY) return this.span;
    const { entries } = this;
    for (let index = 0; index < entries.length; index += 2) {
      if (entries[index] === key) return entries[index + 1];
    }
    return this.base?.getValue(key);
  }

  setValue(key: symbol, value: unknown): Context {
    if (key === SPAN_KEY) return new LeanContext(value as Span | undefined, this.entries, this.base);
    const entries = [key, value];
    for (let index = 0; index < this.entries.length; index += 2) {
      if (this.entries[index] !== key) entries.push(this.entries[index], this.entries[index + 1]);
    }
    return new LeanContext(this.span, entries, this.base);
  }

  deleteValue(key: symbol): Context {
    return this.setValue(key, undefined);
  }
}

export const EMPTY_CONTEXT: Context = new LeanContext(undefined, NO_ENTRIES, undefined);

export function spanIn(context: Context): Span | undefined {
  return (context.getValue(SPAN_KEY) as Span | undefined) || undefined;
}

export function withSpan(context: Context, span: Span | undefined): Context {
  return context instanceof LeanContext
    ? new LeanContext(span, context.entries, context.base)
    : new LeanContext(span, NO_ENTRIES, context);
}

export function isSuppressed(context: Context): boolean {
  return context.getValue(SUPPRESS_TRACING_KEY) === true;
}

export const SUPPRESSED_CONTEXT = EMPTY_CONTEXT.setValue(SUPPRESS_TRACING_KEY, true);
