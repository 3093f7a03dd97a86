import type { PolicyGate } from '../policy/gate';
import { Policy } from '../policy/policy';
import type { SpanRequest } from '../policy/request';
import type { Explanation } from '../policy/types';
import { ProcessorChain } from '../spans/processor-chain';
import type { SpanProcessor } from '../spans/types';

/** The processors that get a local trace, or why none does. */
export type RootOutcome = ProcessorChain | Explanation;

const PROCESSORS_REFUSE: Explanation = {
  traced: false,
  rule: 'processors',
  reason: "every span processor's policy refused it",
};

function policyOf(processor: SpanProcessor): Policy | undefined {
  const { tracePolicy } = processor as { tracePolicy?: unknown };
  return tracePolicy instanceof Policy ? tracePolicy : undefined;
}

/** An observer, such as the dashboard, sees what others record and is no reason to record. */
export function isObserver(processor: SpanProcessor): boolean {
  return (processor as { isObserver?: unknown }).isObserver === true;
}

/** Asks the provider's policy about a local root, and then each processor's. */
export class RootDecider {
  private readonly hasProcessorPolicies: boolean;
  private readonly outcomes = new WeakMap<SpanRequest, RootOutcome>();

  constructor(
    private readonly gate: PolicyGate,
    private readonly chain: ProcessorChain,
  ) {
    this.hasProcessorPolicies = chain.processors.some(policyOf);
  }

  decide(request: SpanRequest): RootOutcome {
    const verdict = this.gate.decide(request);
    const chain = verdict.traced ? this.chainFor(request) : undefined;
    const outcome = verdict.traced && !chain ? PROCESSORS_REFUSE : verdict;
    this.gate.count(outcome);
    return chain ?? outcome;
  }

  /** Beneath a request whose own root is transparent, every root follows one decision about that request. */
  decideWithin(served: SpanRequest, request: SpanRequest): RootOutcome {
    const outcome = this.outcomes.get(served) ?? this.decide(served);
    this.outcomes.set(served, outcome);
    request.restarts = served.restarts;
    request.knownTraceId = served.traceId;
    request.samplingResult = served.samplingResult;
    return this.gate.policy.ignoreRules.refusal(request) ?? outcome;
  }

  explain(request: SpanRequest): Explanation {
    request.isDryRun = true;
    const verdict = this.gate.decide(request);
    return verdict.traced && !this.chainFor(request) ? PROCESSORS_REFUSE : verdict;
  }

  /** The processors that want this trace, or undefined if each has refused it. */
  chainFor(request: SpanRequest): ProcessorChain | undefined {
    if (!this.hasProcessorPolicies) return this.chain;
    const { samplingResult } = request;
    const headerRule = this.gate.inheritedHeaderRule;
    const all = this.chain.processors;
    const accepting = all.filter((processor) => policyOf(processor)?.decide(request, headerRule).traced ?? true);
    // A processor's sampler only narrows what that processor gets; it does not shape the span.
    request.samplingResult = samplingResult;
    if (accepting.every(isObserver)) return undefined;
    return accepting.length === all.length ? this.chain : new ProcessorChain(accepting);
  }
}
