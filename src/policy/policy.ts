import { SamplingDecision } from '@opentelemetry/api';
import { withCaller, type CallerContext } from '../context/caller';
import { EMPTY_CONTEXT } from '../context/context';
import { randomIds } from '../context/ids';
import { parseAnyFormat } from '../propagation/any-format';
import * as is from '../support/options';
import { askFunction, askSampler } from './ask';
import { continued, decided, traceIdUnder, type Decision, type Terms } from './decision';
import { HEADER_RULES, headerVerdict, heededCaller, type HeaderRule } from './header-rules';
import { IgnoreRules } from './ignore-rules';
import { checkedPolicyOptions } from './options';
import { Rate, describeRule } from './rate';
import { SpanRequest } from './request';
import type { Explanation, RequestDetails, SamplingRule, TracePolicy, TracePolicyOptions } from './types';

/** Policy options, or a user's whole policy written as options: it is then the sampler, and sees every request. */
export interface PolicySettings extends TracePolicyOptions {
  readonly isCustom?: boolean;
  /** The samplers of `OTEL_TRACES_SAMPLER` that are not parent-based ignore a parent from this process too. */
  readonly ignoresEveryParent?: boolean;
}

const USUAL_TERMS: Terms = { ids: randomIds, headerRule: HEADER_RULES.follow, isDryRun: false };

/** While a user's function decides, the terms for a built-in policy that it calls in turn. */
let innerTerms = USUAL_TERMS;

/** The built-in policy. */
export class Policy implements TracePolicy {
  readonly ignoreRules: IgnoreRules;
  readonly headerRule: HeaderRule | undefined;
  /** Those of its rules, in order, and last its own. */
  readonly rates: readonly Rate[];
  /** Set if its ratio is all that decides about a root with no caller. */
  readonly onlyRate: Rate | undefined;
  private readonly samplerRefuses: Explanation;
  private readonly consistent: typeof import('./consistent') | undefined;

  constructor(
    readonly settings: PolicySettings,
    previous?: Policy,
  ) {
    const { contextHeaderBehavior, rules = [], consistent = false, isCustom } = settings;
    this.ignoreRules = new IgnoreRules(settings);
    this.headerRule = contextHeaderBehavior && HEADER_RULES[contextHeaderBehavior];
    const earlier = new Map(previous?.rates.toReversed().map((rate) => [rate.stats?.rule, rate]));
    const rateOfRule = (rule: SamplingRule): Rate => {
      const rate = new Rate(rule, true, consistent, earlier.get(describeRule(rule)));
      earlier.delete(describeRule(rule));
      return rate;
    };
    this.rates = [...rules.map(rateOfRule), new Rate(settings, false, consistent, earlier.get(undefined))];
    const [rate] = this.rates;
    const hasMore = rules.length > 0 || consistent || settings.sampler || rate.limiter;
    this.onlyRate = hasMore || !this.ignoreRules.isEmpty || this.headerRule?.noHeader ? undefined : rate;
    const rule = isCustom ? 'policy' : 'sampler';
    this.samplerRefuses = { traced: false, rule, reason: `your ${rule} refused it` };
    this.consistent = consistent ? (require('./consistent') as typeof import('./consistent')) : undefined;
  }

  shouldTrace(details: RequestDetails): boolean {
    const { name = '', url, method, attributes, library = { name: '' } } = details;
    const caller = parseAnyFormat(details.traceContext) ?? idlessCaller(details);
    const context = withCaller(EMPTY_CONTEXT, caller);
    const request = new SpanRequest(name, { url, method, attributes }, context, caller, library);
    return this.decide(request, innerTerms).verdict.traced;
  }

  decide(request: SpanRequest, terms: Terms): Decision {
    const headerRule = this.headerRule ?? terms.headerRule;
    const caller = heededCaller(headerRule, request.caller);
    const verdict = this.ignoreRules.refusal(request) ?? headerVerdict(headerRule, request.caller);
    const decision = verdict ? decided(verdict, caller, terms.traceId) : this.sample(request, caller, terms);
    if (!this.consistent) return decision;
    const hasSampler = this.settings.sampler !== undefined;
    return { ...decision, traceState: this.consistent.consistentTraceState(decision, headerRule, hasSampler) };
  }

  private sample(request: SpanRequest, caller: CallerContext | undefined, terms: Terms): Decision {
    const rate = this.rateFor(request);
    const { ratio, limiter } = rate;
    const { sampler } = this.settings;
    const { isDryRun } = terms;
    if (rate.foregone && !caller && !sampler && terms.traceId === undefined) return rate.foregone;
    if (ratio === 0) return decided(rate.outsideRatio, caller, terms.traceId, rate);
    const traceId = traceIdUnder(terms, caller);
    // With no trace id to go by, an explanation gives the odds and does not roll the dice.
    const isChance = isDryRun && !continued(caller) && ratio < 1;
    if (!isChance && !rate.includes(traceId, caller)) return decided(rate.outsideRatio, caller, traceId, rate);
    const sampling = typeof sampler === 'object' ? askSampler(sampler, request, caller, traceId) : undefined;
    const isRefused =
      typeof sampler === 'function'
        ? !askWithin({ ...USUAL_TERMS, isDryRun, traceId }, sampler, request)
        : sampling?.decision === SamplingDecision.NOT_RECORD;
    if (isRefused) return decided(this.samplerRefuses, caller, traceId, rate, sampling);
    if (limiter && !(isDryRun ? limiter.hasRoom() : limiter.take())) return decided(rate.spent, caller, traceId, rate);
    return decided(isChance ? rate.odds : rate.accepted, caller, traceId, rate, sampling);
  }

  private rateFor(request: SpanRequest): Rate {
    let index = 0;
    while (this.rates[index].matches?.(request) === false) index++;
    return this.rates[index];
  }
}

function askWithin(terms: Terms, ask: (details: RequestDetails) => unknown, request: SpanRequest): boolean {
  const outer = innerTerms;
  innerTerms = terms;
  const answer = askFunction(() => ask(request.details()));
  innerTerms = outer;
  return answer;
}

/** A decision that came without ids, as in `b3: 0`. */
function idlessCaller({ traceContext }: RequestDetails): ReturnType<typeof parseAnyFormat> {
  return traceContext ? parseAnyFormat((traceContext.options ?? 1) & 1 ? '1' : '0') : undefined;
}

/** Checks a `policy` option, and throws an error that calls it `optionName` if it is wrong. */
export function toPolicySettings(policy: TracePolicy | TracePolicyOptions, optionName: string): PolicySettings {
  if (policy instanceof Policy) return policy.settings;
  if (is.isRecord(policy) && 'shouldTrace' in policy) {
    is.checkValue(`${optionName}.shouldTrace`, policy.shouldTrace, is.aFunction);
    const custom = policy as unknown as TracePolicy;
    return { isCustom: true, contextHeaderBehavior: 'ignore', sampler: (details) => custom.shouldTrace(details) };
  }
  return checkedPolicyOptions(policy, optionName);
}

/** The built-in policy as an object, for a policy of your own to call. */
export function createTracePolicy(options: TracePolicyOptions = {}): TracePolicy {
  return new Policy(toPolicySettings(options, 'policy'));
}
