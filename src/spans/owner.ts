import type { IdGenerator } from '../context/ids';
import type { Library } from '../libraries/registry';
import type { Resource } from './resource';
import type { ChildSpanOptions, InstrumentationScope, ReadableSpan, Span, SpanLimits } from './types';

/** What all the spans of one provider share. */
export interface SpanSettings {
  readonly limits: Readonly<Required<SpanLimits>>;
  readonly ids: IdGenerator;
  readonly resource: Resource;
  /** Gives a local root its final name. It must not throw. */
  readonly renameRoot: ((root: ReadableSpan) => string) | undefined;
}

/** What a span needs from the tracer that made it. */
export interface SpanOwner {
  readonly library: Library;
  readonly scope: InstrumentationScope;
  readonly pipeline: SpanSettings;
  startChildOf(parent: Span, options: ChildSpanOptions | undefined): Span;
}
