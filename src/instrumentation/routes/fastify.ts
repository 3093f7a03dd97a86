import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { guard } from '../../support/guard';
import { recordedRequest, type NamerHost, type RouteNamer } from './types';

interface FastifyRequest {
  readonly raw: unknown;
  readonly routeOptions?: { readonly url?: string };
  /** Before Fastify 4.10. */
  readonly routerPath?: string;
}

type Hook = (request: FastifyRequest, reply: unknown, done: () => void) => void;

interface Initialization {
  readonly fastify: { addHook(name: 'onRequest', hook: Hook): unknown };
}

const CHANNEL = 'fastify.initialization';

/** Fastify announces each new instance on a channel, for tracers to add their hooks. */
export function fastifyNamer({ patches, isOn }: NamerHost): RouteNamer {
  const nameRoute: Hook = (request, _reply, done) => {
    const served = recordedRequest(request.raw);
    if (served && isOn()) served.ownRoute = request.routeOptions ? request.routeOptions.url : request.routerPath;
    done();
  };
  const onInstance = (message: unknown): void =>
    guard('adding a hook to Fastify', () => void (message as Initialization).fastify.addHook('onRequest', nameRoute));
  subscribe(CHANNEL, onInstance);
  patches.onUndo(() => unsubscribe(CHANNEL, onInstance));
  return {};
}
