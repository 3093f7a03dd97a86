import { SAMPLED_FLAG } from '../context/caller';
import { randomIds, type IdGenerator } from '../context/ids';
import type { ReadableSpan } from '../support/readable-span';
import { decided, traceIdUnder, type Decision, type Terms } from './decision';
import { HEADER_RULES, headerVerdict, type HeaderRule } from './header-rules';
import { mergeLayers, type PolicyLayers } from './layers';
import { Policy } from './policy';
import { SpanRequest } from './request';
import { SAMPLER_ACCEPTS, SpanSampler } from './span-sampler';
import type { Explanation, PolicyRule, Sampler } from './types';

const PROCESSORS_REFUSE: Explanation = {
  traced: false,
  rule: 'processors',
  reason: "every span processor's policy refused it",
};

const DRY_RUN: Terms = { ids: randomIds, headerRule: HEADER_RULES.follow, isDryRun: true };

export interface GateOptions {
  readonly layers: PolicyLayers;
  readonly ids: IdGenerator;
  readonly sampler: Sampler | undefined;
  /** Each processor's own policy, or undefined for one that has none. */
  readonly processorPolicies: readonly (Policy | undefined)[];
}

/** The rules that can refuse a root. */
export type RefusingRule = Exclude<PolicyRule, 'default' | 'rules'>;

/** Decides about a provider's local traces: by its own policy or sampler, then by each processor's policy. */
export class PolicyGate {
  /** A root that is held counts as refused, by the rule that refused it. */
  readonly stats: { traced: number; refused: Record<RefusingRule, number> } = {
    traced: 0,
    refused: {
      ignoreUrls: 0,
      ignoreMethods: 0,
      contextHeaderBehavior: 0,
      sampleRatio: 0,
      sampler: 0,
      maxTracesPerSecond: 0,
      policy: 0,
      processors: 0,
    },
  };
  readonly spanSampler: SpanSampler | undefined;
  /** All the layers together. */
  policy: Policy;
  layers: PolicyLayers;
  private readonly terms: Terms;
  private readonly processorPolicies: readonly Policy[];
  private readonly processorCount: number;

  constructor({ layers, ids, sampler, processorPolicies }: GateOptions) {
    this.spanSampler = sampler && new SpanSampler(sampler);
    this.policy = new Policy(mergeLayers(layers, sampler !== undefined));
    this.layers = layers;
    this.terms = { ids, headerRule: HEADER_RULES.follow, isDryRun: false };
    this.processorPolicies = processorPolicies.filter((policy) => policy !== undefined);
    this.processorCount = processorPolicies.length;
  }

  /** Replaces some layers, from the next local trace on. If they are wrong it throws, and nothing changes. */
  setLayers(changed: Partial<PolicyLayers>): void {
    const layers = { ...this.layers, ...changed };
    this.policy = new Policy(mergeLayers(layers, this.spanSampler !== undefined), this.policy);
    this.layers = layers;
  }

  decide(request: SpanRequest): Decision {
    const decision = this.conclude(request, this.terms);
    this.count(decision.verdict);
    const ruleStats = decision.rate?.stats;
    if (ruleStats) ruleStats[decision.verdict.traced ? 'traced' : 'refused']++;
    return decision;
  }

  /** The same for a root with no parent or caller, or undefined if more than a ratio has a say. `keep` is left to the caller. */
  decideByRatio(): Decision | undefined {
    const rate = this.policy.onlyRate;
    if (!rate || this.spanSampler || this.processorPolicies.length > 0) return undefined;
    const decision = rate.foregone ?? rate.decideNew(this.terms.ids.generateTraceId());
    this.count(decision.verdict);
    return decision;
  }

  explain(request: SpanRequest): Explanation {
    const { action, verdict } = this.conclude(request, DRY_RUN);
    if (action === 'hold') return { ...verdict, reason: `${verdict.reason}; it is held, and keep decides`, held: true };
    const isChance = verdict.traced && verdict.rule === 'sampleRatio' && this.policy.settings.keep;
    return isChance ? { ...verdict, reason: `${verdict.reason}; the rest are held, and keep decides` } : { ...verdict };
  }

  /** What the processors' policies say of a held trace that is kept. They are asked as if everyone had sampled it. */
  decideKept(held: SpanRequest, root: ReadableSpan, decision: Decision): Decision {
    const { name, url, method, context, caller, library } = held;
    const options = { url, method, kind: root.kind, attributes: root.attributes, links: root.links };
    const sampled = caller && { ...caller, traceFlags: caller.traceFlags | SAMPLED_FLAG };
    const request = new SpanRequest(name, options, context, sampled, library);
    return this.narrow(request, { ...decision, action: 'record' }, this.terms);
  }

  /** For a span within a local trace, which only the provider's sampler asks about. */
  decideChild(request: SpanRequest, spanSampler: SpanSampler, isFirstToRecord: boolean): Decision {
    const decision = spanSampler.decide(request, this.terms, request.caller);
    return isFirstToRecord ? this.narrow(request, decision, this.terms) : decision;
  }

  count({ traced, rule }: Explanation): void {
    if (traced) this.stats.traced++;
    else this.stats.refused[rule as RefusingRule]++;
  }

  private conclude(request: SpanRequest, terms: Terms): Decision {
    const decision = this.ask(request, terms);
    if (decision.action === 'record') return this.narrow(request, decision, terms);
    return this.policy.settings.keep && hasSecondChance(decision.verdict, request)
      ? { ...decision, action: 'hold' }
      : decision;
  }

  private ask(request: SpanRequest, terms: Terms): Decision {
    const { policy, spanSampler } = this;
    const { caller } = request;
    if (spanSampler) return spanSampler.decideRoot(request, policy, terms);
    const ignoresParent = policy.headerRule === HEADER_RULES.ignore && policy.settings.ignoresEveryParent;
    if (!caller || caller.isRemote || ignoresParent) return policy.decide(request, terms);
    // A parent from this process, such as another provider's span, is no header: its decision stands.
    const verdict = policy.ignoreRules.refusal(request) ?? headerVerdict(HEADER_RULES.follow, caller);
    return decided(verdict ?? SAMPLER_ACCEPTS, caller);
  }

  /** A processor's policy only narrows what that processor gets; it does not shape the span. */
  private narrow(request: SpanRequest, decision: Decision, given: Terms): Decision {
    if (decision.action !== 'record' || this.processorPolicies.length === 0) return decision;
    const traceId = decision.traceId ?? traceIdUnder(given, decision.caller);
    const terms = { ...given, traceId, headerRule: this.inheritedHeaderRule };
    const refusedBy = this.processorPolicies.filter((policy) => !policy.decide(request, terms).verdict.traced);
    if (refusedBy.length < this.processorCount) return { ...decision, traceId, refusedBy };
    return { ...decision, traceId, action: 'refuse', verdict: PROCESSORS_REFUSE };
  }

  /** The header rule of a processor's policy that sets none, so that it does not undo the provider's. */
  private get inheritedHeaderRule(): HeaderRule {
    if (this.spanSampler || this.policy.settings.isCustom) return HEADER_RULES['end-to-end'];
    return this.policy.headerRule ?? HEADER_RULES.follow;
  }
}

/** True if sampling refused, or a caller's "not sampled" did. */
function hasSecondChance({ rule }: Explanation, { caller }: SpanRequest): boolean {
  // The decision of a parent from this process stands.
  if (caller && !caller.isRemote) return false;
  if (rule === 'contextHeaderBehavior') return caller !== undefined;
  return rule === 'sampleRatio' || rule === 'sampler' || rule === 'maxTracesPerSecond';
}
