import { isMainThread } from 'node:worker_threads';
import { envNumber, envText, ignoreVariable } from '../support/environment';
import { check, checkOptions, checkValue, type Check, type Checks } from '../support/options';

export interface DashboardOptions {
  /** On 127.0.0.1. With 0 the system picks one. */
  port: number;
  /** Random by default. */
  token?: string;
}

const aPort = check(
  'a port, from 0 to 65535',
  (port) => Number.isInteger(port) && Number(port) >= 0 && Number(port) <= 0xffff,
);
const aToken: Check = {
  allowed: 'printable ASCII with no spaces',
  accepts: (token) => typeof token === 'string' && /^[!-~]+$/.test(token),
  show: () => 'an unfit token',
};
const CHECKS: Checks<DashboardOptions> = { port: aPort, token: aToken };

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
    checkValue('dashboard.port', options.port, aPort);
  }
  const port = options?.port ?? (isMainThread ? envNumber('TRACEGATE_DASHBOARD_PORT', aPort) : undefined);
  return port === undefined ? undefined : { port, token: options?.token ?? tokenFromEnv() };
}
