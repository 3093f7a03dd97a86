import { isMainThread } from 'node:worker_threads';
import type { MeterProvider } from '@opentelemetry/api';
import type { Resource } from '../spans/resource';
import type { SpanProcessor } from '../spans/types';
import { apiGlobals } from '../support/api-globals';
import { envList } from '../support/environment';
import { errorText, readProperty } from '../support/text';
import { time } from '../support/time';
import { warnOnce } from '../support/warnings';
import { startLogs, startMetrics, type Sdk } from './signal-sdks';

type Signal = 'metrics' | 'logs';

/** The time that an application has to start an SDK of its own. */
const GRACE_MILLIS = 10_000;

function isRegistered(signal: Signal): boolean {
  // Before API 1.10, logs have an API and a global of their own.
  const separate = signal === 'logs' && Symbol.for('io.opentelemetry.js.api.logs') in globalThis;
  return separate || readProperty(apiGlobals(), signal) !== undefined;
}

/** The official SDKs for metrics and logs. It has a processor's shape so that it is flushed with those at the end. */
export class OtherSignals implements SpanProcessor {
  /** Undefined unless this started it. */
  readonly meterProvider: MeterProvider | undefined;
  readonly sdks: Sdk[] = [];
  private readonly awaited: Signal[] = [];
  private readonly timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly wanted: readonly string[],
    ownMeterProvider: MeterProvider | undefined,
    resource: Resource,
  ) {
    if (!ownMeterProvider) this.meterProvider = this.start('metrics', () => startMetrics(resource));
    this.start('logs', () => startLogs(resource));
    if (this.awaited.length === 0 || !isMainThread) return;
    this.timer = time.setTimeout(this.warnOfUnstarted, GRACE_MILLIS).unref();
    process.on('exit', this.warnOfUnstarted);
  }

  onStart(): void {}

  onEnd(): void {}

  async forceFlush(): Promise<void> {
    await Promise.all(this.sdks.map((sdk) => sdk.forceFlush()));
  }

  async shutdown(): Promise<void> {
    time.clearTimeout(this.timer);
    process.off('exit', this.warnOfUnstarted);
    await Promise.all(this.sdks.splice(0).map((sdk) => sdk.shutdown()));
  }

  private start<Started extends Sdk>(signal: Signal, startSdk: () => Started | undefined): Started | undefined {
    const exporters = envList(`OTEL_${signal.toUpperCase()}_EXPORTER`);
    if (isRegistered(signal) || exporters?.some((name) => name.toLowerCase() === 'none')) return undefined;
    if (!this.wanted.includes(signal)) {
      if (exporters) this.awaited.push(signal);
      return undefined;
    }
    try {
      const sdk = startSdk();
      if (sdk) this.sdks.push(sdk);
      return sdk;
    } catch (error) {
      warnOnce(`signal:${signal}`, `no ${signal} are sent: ${errorText(error).split('\n')[0]}`);
      return undefined;
    }
  }

  private readonly warnOfUnstarted = (): void => {
    const missing = this.awaited.filter((signal) => !isRegistered(signal));
    if (missing.length === 0) return;
    const variables = missing.map((signal) => `OTEL_${signal.toUpperCase()}_EXPORTER`).join(' and ');
    const cure = [...new Set(['traces', ...this.wanted, ...missing])].join();
    warnOnce(
      'unstarted signals',
      `nothing has started the ${missing.join(' and ')} that ${variables} ${missing.length > 1 ? 'ask' : 'asks'} ` +
        `for. Set TRACEGATE_SIGNALS=${cure}`,
    );
  };
}
