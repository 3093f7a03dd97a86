import { pathOf } from '../../policy/ignore-rules';
import { hasMethods } from '../../support/options';
import type { NamerHost, RouteNamer } from './types';

interface ConnectRequest {
  readonly url?: string;
  readonly originalUrl?: string;
  readonly baseUrl?: string;
}

interface ConnectApp {
  readonly stack?: readonly { readonly route: string; readonly handle: object }[];
}

/** connect cuts the mount from `url` while the middleware that answers runs, and puts it back only in `next`. */
function cutFromUrl(originalUrl: string, url: string): string {
  const whole = pathOf(originalUrl);
  const rest = pathOf(url);
  if (whole.endsWith(rest)) return whole.slice(0, -rest.length);
  return rest === '/' ? whole : '';
}

export function connectNamer({ isOn }: NamerHost): RouteNamer {
  return {
    finish(served, request, server) {
      const { url = '/', originalUrl, baseUrl } = request as ConnectRequest;
      if (originalUrl === undefined || baseUrl !== undefined || url === originalUrl || served.ownRoute) return;
      const app = server.listeners('request').find((listener) => hasMethods(listener, 'use', 'handle')) as ConnectApp;
      const cut = cutFromUrl(originalUrl, url).toLowerCase();
      const mounts = (app?.stack ?? []).filter(({ route }) => route && `${cut}/`.startsWith(`${route.toLowerCase()}/`));
      // connect hides a mounted application in a closure, so that part of the route is read from the URL.
      const mount =
        mounts.find(({ route }) => route.length === cut.length) ??
        mounts.find(({ handle }) => /server\.handle\(/.test(Function.prototype.toString.call(handle)));
      if (mount && isOn()) served.ownRoute = mount.route + cut.slice(mount.route.length);
    },
  };
}
