import { executionAsyncResource } from 'node:async_hooks';
import { otherRuntime } from '../support/application';
import { time } from '../support/time';

const held: object[] = [];

/**
 * If full collections find no tick queued before `process.nextTick` is optimised, V8 forgets the shape of a tick, and
 * each later call is several times slower. Any large load at start-up invites that. One tick that stays alive prevents it.
 */
export function holdOneTick(): void {
  if (!otherRuntime()) time.nextTick(() => (held[0] ??= executionAsyncResource()));
}
