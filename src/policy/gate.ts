import { SamplingDecision } from '@opentelemetry/api';
import { HEADER_RULES, headerVerdict, type HeaderRule } from './header-rules';
import { Policy, type PolicySettings } from './policy';
import type { SpanRequest } from './request';
import type { Explanation, PolicyRule, Sampler, TracePolicyOptions } from './types';

const SAMPLING_OPTIONS = ['contextHeaderBehavior', 'sampleRatio', 'sampler', 'maxTracesPerSecond'] as const;

const SAMPLER_ACCEPTS: Explanation = { traced: true, rule: 'sampler', reason: "the provider's sampler accepted it" };
export const SAMPLER_REFUSES: Explanation = {
  traced: false,
  rule: 'sampler',
  reason: "the provider's sampler refused it",
};

/** How many local roots the policy accepted, and how many each rule refused. */
export interface PolicyStats {
  traced: number;
  refused: Record<Exclude<PolicyRule, 'default'>, number>;
}

/** A provider's policy: the environment's settings, the code's over them, and the rules file's on top. */
export class PolicyGate {
  readonly stats: PolicyStats = {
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
  /** All the layers together. */
  policy = new Policy({});

  private environment: TracePolicyOptions = {};
  private code: PolicySettings = {};
  private file: TracePolicyOptions = {};

  /** `spanSampler` is the provider's OpenTelemetry sampler. */
  constructor(readonly spanSampler: Sampler | undefined) {}

  /** Throws if the settings compete with the provider's sampler. */
  setCode(settings: PolicySettings): void {
    const rival = SAMPLING_OPTIONS.find((option) => settings[option] !== undefined);
    if (this.spanSampler && rival) {
      throw new TypeError(
        `sampler and ${settings.isCustom ? 'a policy with shouldTrace' : `policy.${rival}`} cannot both be set: ` +
          "beside the provider's sampler a policy may have only ignoreUrls and ignoreMethods",
      );
    }
    this.code = settings;
    this.rebuild();
  }

  setEnvironment(options: TracePolicyOptions): void {
    this.environment = options;
    this.rebuild();
  }

  /** Its ignore rules are added to the others, and its other options replace theirs. `{}` restores what was there. */
  setFile(options: TracePolicyOptions): void {
    this.file = options;
    this.rebuild();
  }

  /** The header rule of a processor's policy that sets none, so that it does not undo the provider's. */
  get inheritedHeaderRule(): HeaderRule {
    if (this.spanSampler || this.code.isCustom) return HEADER_RULES['end-to-end'];
    return this.policy.headerRule ?? HEADER_RULES.follow;
  }

  decide(request: SpanRequest): Explanation {
    const { policy, spanSampler } = this;
    const { caller } = request;
    // A parent from this process, such as another provider's span, is no header: its decision stands.
    const hasLocalParent = caller !== undefined && !caller.isRemote;
    request.restarts = this.restarts(request);
    if (!spanSampler && !hasLocalParent) return policy.decide(request, HEADER_RULES.follow);
    const ignored = policy.ignoreRules.refusal(request);
    if (ignored) return ignored;
    if (!spanSampler) return headerVerdict(HEADER_RULES.follow, caller) ?? SAMPLER_ACCEPTS;
    request.samplingResult = request.ask(spanSampler);
    if (request.samplingResult.decision === SamplingDecision.NOT_RECORD) return SAMPLER_REFUSES;
    // The rules file may narrow what the sampler takes.
    const narrowed = hasLocalParent ? SAMPLER_ACCEPTS : policy.decide(request, HEADER_RULES['end-to-end']);
    return narrowed.traced && narrowed.rule !== 'sampleRatio' ? SAMPLER_ACCEPTS : narrowed;
  }

  restarts({ caller }: SpanRequest): boolean {
    return this.policy.headerRule === HEADER_RULES.restart && caller?.isRemote === true;
  }

  count({ traced, rule }: Explanation): void {
    if (traced) this.stats.traced++;
    else this.stats.refused[rule as keyof PolicyStats['refused']]++;
  }

  private rebuild(): void {
    const { code, file, spanSampler } = this;
    const { ignoreUrls, ignoreMethods } = this.environment;
    // A sampler or a whole policy in code beats all that the environment says about sampling.
    const environment = spanSampler || code.isCustom ? { ignoreUrls, ignoreMethods } : this.environment;
    const below = { ...environment, ...code };
    const settings: PolicySettings = {
      ...below,
      ...file,
      ignoreUrls: [...(below.ignoreUrls ?? []), ...(file.ignoreUrls ?? [])],
      ignoreMethods: [...(below.ignoreMethods ?? []), ...(file.ignoreMethods ?? [])],
    };
    this.policy = new Policy(settings, this.policy);
  }
}
