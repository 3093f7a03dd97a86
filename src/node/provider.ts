import type { TextMapPropagator } from '@opentelemetry/api';
import { dashboardSettings, type DashboardOptions } from '../dashboard/options';
import type { RecentTraces } from '../dashboard/recent-traces';
import type { Dashboard } from '../dashboard/server';
import { Selection } from '../instrumentation/selection';
import { CompositePropagator } from '../propagation/composite';
import { CorrelationPropagator } from '../propagation/correlation';
import { envBoolean, envList, envText } from '../support/environment';
import { anObject, checkOptions, checkValue, definedOnly } from '../support/options';
import { TracerProvider } from '../tracing/provider';
import { PROVIDER_CHECKS, type TracerProviderOptions } from '../tracing/provider-options';
import { mergeAgentPolicy, rootRenamer, serviceContextAttributes, withoutRetiredOptions } from './agent-options';
import * as env from './environment';
import { ExitFlush } from './exit-flush';
import { flushOnExit } from './exit-hooks';
import { NODE_CHECKS, type NodeTracerProviderOptions } from './options';
import { policyFromEnv } from './policy-variables';
import { processResource } from './resource';
import type { RulesFileWatcher } from './rules-file/watcher';
import { holdOneTick } from './tick-shape';

interface Resolved {
  readonly options: NodeTracerProviderOptions;
  readonly core: TracerProviderOptions;
  readonly isEnabled: boolean;
  readonly dashboard: { settings: DashboardOptions; traces: RecentTraces } | undefined;
}

/** Checks the options, and fills in from the environment what they leave open. */
function resolve(given: NodeTracerProviderOptions): Resolved {
  checkValue('options', given, anObject);
  env.applyLogLevel(typeof given.logLevel === 'number' ? given.logLevel : undefined);
  const options = withoutRetiredOptions(given);
  checkOptions('options', options, NODE_CHECKS);
  env.warnOfUnsupportedVariables();

  const isEnabled = options.enabled ?? !envBoolean('OTEL_SDK_DISABLED');
  const settings = dashboardSettings(options.dashboard);
  const dashboard =
    isEnabled && settings
      ? {
          settings,
          traces: new (
            require('../dashboard/recent-traces') as typeof import('../dashboard/recent-traces')
          ).RecentTraces(),
        }
      : undefined;
  const processors = options.spanProcessors ?? (isEnabled ? env.processorsFromEnv() : []);
  const core: TracerProviderOptions = {
    ...Object.fromEntries(Object.entries(options).filter(([name]) => name in PROVIDER_CHECKS)),
    resource: processResource(serviceContextAttributes(options), options.resource ?? {}),
    policy: mergeAgentPolicy(options.policy, options),
    spanLimits: { ...env.spanLimitsFromEnv(), ...definedOnly(options.spanLimits ?? {}) },
    spanProcessors: processors,
  };
  return { options, core, isEnabled, dashboard };
}

/**
 * A provider with what a process wants: environment variables, default exporters, the rules file and the dashboard,
 * and from `register()` on, instrumentation and flushing on exit.
 */
export class NodeTracerProvider extends TracerProvider {
  private readonly options: NodeTracerProviderOptions;
  private readonly selection: Selection;
  private readonly dashboard: Dashboard | undefined;

  constructor(given: NodeTracerProviderOptions = {}) {
    const { options, core, isEnabled, dashboard } = resolve(given);
    super(core, {
      isStopped: !isEnabled,
      policy: policyFromEnv(),
      redact: { attributes: envList('TRACEGATE_REDACT_ATTRIBUTES') },
      observer: dashboard?.traces,
      renameRoot: rootRenamer(options),
      enhancedDatabaseReporting: options.enhancedDatabaseReporting,
    });
    this.options = options;
    this.selection = new Selection(options.plugins);
    this.registry.setRules('environment', { rules: env.libraryRulesFromEnv(), budgets: [] });

    const rulesPath = options.rulesFile ?? envText('TRACEGATE_RULES_FILE');
    const rulesFile = isEnabled && rulesPath ? this.watchRules(rulesPath) : undefined;
    if (dashboard) {
      const { Dashboard } = require('../dashboard/server') as typeof import('../dashboard/server');
      this.dashboard = new Dashboard(dashboard.settings, { provider: this, traces: dashboard.traces, rulesFile });
      this.cleanups.push(() => this.dashboard?.close());
    }
  }

  /** The dashboard's URL with its token, once it listens. Undefined if it is off or could not listen. */
  async dashboardUrl(): Promise<string | undefined> {
    return this.dashboard?.url;
  }

  /** @internal */
  override propagatorToRegister(given: TextMapPropagator<unknown> | undefined): TextMapPropagator<unknown> {
    const { correlationHeader } = this.options;
    const propagators = given ? [given] : env.propagatorsFromEnv();
    if (correlationHeader) propagators.push(new CorrelationPropagator(correlationHeader.toLowerCase()));
    return new CompositePropagator({ propagators });
  }

  /** @internal */
  protected override onRegistered(): void {
    const { options, selection, pipeline, exitMillis } = this;
    // With OTEL_SDK_DISABLED the instrumentation stays, to pass headers on.
    if (options.enabled === false) return;
    holdOneTick();
    const { installInstrumentation } =
      require('../instrumentation/install') as typeof import('../instrumentation/install');
    const instrumentations = options.instrumentations?.flat() ?? [];
    const { meterProvider } = options;
    const signals = pipeline.isStopped ? undefined : env.startSignals(options, pipeline.resource);
    if (signals) this.cleanups.push(() => signals.shutdown());
    this.cleanups.push(installInstrumentation({ provider: this, selection, instrumentations, meterProvider, signals }));
    env.adoptParentFromEnv(this.cleanups);
    const processors = [...pipeline.audience.processors, ...(signals?.sdks.length ? [signals] : [])];
    if (exitMillis === undefined || pipeline.isStopped || processors.length === 0) return;
    this.cleanups.push(flushOnExit(new ExitFlush(processors, exitMillis, pipeline.held)));
  }

  private watchRules(path: string): RulesFileWatcher {
    const { RulesFileWatcher } = require('./rules-file/watcher') as typeof import('./rules-file/watcher');
    const watcher = new RulesFileWatcher(path, ({ libraries, policy, redact }) => {
      this.pipeline.redactAlso(redact);
      this.registry.setRules('file', libraries);
      this.pipeline.gate.setLayers({ file: policy });
    });
    this.cleanups.push(() => watcher.stop());
    return watcher;
  }
}
