import type { Attributes, Context, Link, SpanKind, TraceState } from '@opentelemetry/api';
import type { TraceContext } from '../context/caller';
import type { LibraryId } from '../libraries/rules';

/** What a policy knows when a local trace is about to start. */
export interface RequestDetails {
  /** Milliseconds since 1970. */
  timestamp: number;
  name: string;
  /** Empty if the root has none. */
  url: string;
  /** Empty if the root has none. */
  method: string;
  /** The caller's context, or null if no header came. */
  traceContext: Required<TraceContext> | null;
  library: LibraryId;
  attributes: Readonly<Attributes>;
}

export interface TracePolicy {
  shouldTrace(details: RequestDetails): boolean;
}

/** `default` is the Cloud Trace agent's name for `capped`. */
export type ContextHeaderBehavior = 'follow' | 'end-to-end' | 'capped' | 'default' | 'require' | 'ignore' | 'restart';

export interface TracePolicyOptions {
  /** A string matches the whole path, with `*` for any text; a RegExp is tested on path and query. */
  ignoreUrls?: readonly (string | RegExp)[];
  ignoreMethods?: readonly string[];
  contextHeaderBehavior?: ContextHeaderBehavior;
  /** From 0 to 1, decided by the trace id. */
  sampleRatio?: number;
  sampler?: ((details: RequestDetails) => boolean) | Sampler;
  maxTracesPerSecond?: number;
}

/** What decided about a request: a policy option, your own `policy`, the processors' policies, or nothing (`default`). */
export type PolicyRule = keyof TracePolicyOptions | 'policy' | 'processors' | 'default';

export interface Explanation {
  readonly traced: boolean;
  readonly rule: PolicyRule | 'disabled';
  readonly reason: string;
}

export interface SamplingResult {
  /** A `SamplingDecision`, of ours or of an official package. */
  decision: number;
  attributes?: Readonly<Attributes>;
  traceState?: TraceState;
}

/** OpenTelemetry's sampler. */
export interface Sampler {
  shouldSample(
    context: Context,
    traceId: string,
    spanName: string,
    spanKind: SpanKind,
    attributes: Attributes,
    links: Link[],
  ): SamplingResult;
  toString(): string;
}
