import { isMainThread } from 'node:worker_threads';
import { envNumber, envText, ignoreVariable } from '../support/environment';
import { aPort, checkOptions, checkValue, type Check, type Checks } from '../support/options';

export interface DashboardOptions {
  /** On 127.0.0.1. With 0 the system picks one. */
  port: number;
  /** Random by default. */
  token?: string;
}

const anyPort = aPort(0);
const aToken: Check = {
  allowed: 'printable ASCII with no spaces',
  accepts: (token) => typeof token === 'string' && /^[!-~]+$/.test(token),
  show: () => 'an unfit token',
};
const CHECKS: Checks<DashboardOptions> = { port: anyPort, token: aToken };

function tokenFromEnv(): string | undefined {
  const name = 'TRACEGATE_DASHBOARD_TOKEN';
  const token = envText(name);
  return token === undefined || aToken.accepts(token) ? token : ignoreVariable(name, `must be ${aToken.allowed}`);
}

/** Undefined if the dashboard is off. A worker thread inherits the variable, but the port is the main thread's. */
export function dashboardSettings(options: DashboardOptions | false | undefined): DashboardOptions | undefined {
  if (options === false) return undefined;
  if (options) {
    checkOptions('dashboard', options, CHECKS);
    checkValue('dashboard.port', options.port, anyPort);
  }
  const port = options?.port ?? (isMainThread ? envNumber('TRACEGATE_DASHBOARD_PORT', anyPort) : undefined);
  return port === undefined ? undefined : { port, token: options?.token ?? tokenFromEnv() };
}
