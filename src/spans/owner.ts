import type { SpanStatusCode } from '@opentelemetry/api';
import type { IdGenerator } from '../context/ids';
import type { Library } from '../libraries/registry';
import type { Redactor } from './redactor';
import type { Resource } from './resource';
import type { ChildSpanOptions, InstrumentationScope, ReadableSpan, Span, SpanLimits } from './types';

export type NamedRoot = Pick<ReadableSpan, 'name' | 'kind' | 'attributes' | 'instrumentationScope'>;

export interface EndedRoot {
  readonly name: string;
  readonly statusCode: SpanStatusCode;
  readonly durationMillis: number;
}

/** What all the spans of one provider share. */
export interface SpanSettings {
  readonly limits: Readonly<Required<SpanLimits>>;
  readonly ids: IdGenerator;
  readonly resource: Resource;
  /** Gives a local root its final name. It must not throw. */
  readonly renameRoot: ((root: NamedRoot) => string) | undefined;
  /** Set while there is anything to redact. */
  readonly redactor: Redactor | undefined;
  /** True while the policy has `keep`. */
  readonly isKeeping: boolean;
  /** Told of each recorded or tallied local root once its fate is known. `ownName` is from before processors and redaction. */
  onRootEnd(root: EndedRoot, isExported: boolean, ownName?: string): void;
}

/** What a span needs from the tracer that made it. */
export interface SpanOwner {
  readonly library: Library;
  readonly scope: InstrumentationScope;
  readonly pipeline: SpanSettings;
  /** How many attributes its spans have been seen to need. */
  attributeRoom: number;
  startChildOf(parent: Span, options: ChildSpanOptions | undefined): Span;
}
