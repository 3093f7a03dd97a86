import { SamplingDecision, type TraceState } from '@opentelemetry/api';
import type { CallerContext } from '../context/caller';
import { NO_TRACE_ID, type IdGenerator } from '../context/ids';
import type { RateLimiter } from '../support/rate-limiter';
import type { HeaderRule } from './header-rules';
import type { Threshold } from './threshold';
import type { Explanation, SamplingResult, TracePolicy } from './types';

/** How a policy is asked. */
export interface Terms {
  /** Gives the trace id of a request that continues none. */
  readonly ids: Pick<IdGenerator, 'generateTraceId'>;
  /** The header rule of a policy that sets none. */
  readonly headerRule: HeaderRule;
  /** For `explain`: the decision must spend no budget. */
  readonly isDryRun: boolean;
  /** The trace's id, if an earlier decision has settled it. */
  readonly traceId?: string;
}

/** What a decision's readers need of a `Rate`. */
interface AppliedRate {
  readonly limiter: RateLimiter | undefined;
  readonly threshold: Threshold | undefined;
  readonly stats: { traced: number; refused: number } | undefined;
}

/** What is to become of a local trace, and why. Spans, `explain`, the counters and the dashboard all read this. */
export interface Decision {
  readonly action: 'refuse' | 'record' | 'hold';
  readonly verdict: Explanation;
  /** The caller, unless the header rule `restart` has cut the trace from it. */
  readonly caller: CallerContext | undefined;
  /** Undefined if nothing has needed one yet. */
  readonly traceId: string | undefined;
  /** The ratio and cap that applied, if it came to sampling. */
  readonly rate: AppliedRate | undefined;
  /** In place of the caller's. */
  readonly traceState: TraceState | undefined;
  /** What an OpenTelemetry sampler said, if one was asked. */
  readonly sampling: SamplingResult | undefined;
  /** The policies of the processors that do not want this trace. */
  readonly refusedBy: readonly TracePolicy[] | undefined;
}

export function decided(
  verdict: Explanation,
  caller: CallerContext | undefined,
  traceId?: string,
  rate?: AppliedRate,
  sampling?: SamplingResult,
): Decision {
  const action = verdict.traced ? 'record' : 'refuse';
  return { action, verdict, caller, traceId, rate, traceState: sampling?.traceState, sampling, refusedBy: undefined };
}

/** The caller, if it has a trace to join. A B3 header may bring a decision and no ids. */
export function continued(caller: CallerContext | undefined): CallerContext | undefined {
  return caller?.traceId === NO_TRACE_ID ? undefined : caller;
}

export function traceIdUnder({ traceId, ids }: Terms, caller: CallerContext | undefined): string {
  return traceId ?? continued(caller)?.traceId ?? ids.generateTraceId();
}

export function isSampled({ action, sampling }: Decision): boolean {
  return action === 'record' && sampling?.decision !== SamplingDecision.RECORD;
}
