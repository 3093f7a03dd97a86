import type { RemoteExporterOptions } from '../delivery/options';

export interface ZipkinEndpoint {
  serviceName?: string;
  ipv4?: string;
  ipv6?: string;
  port?: number;
}

export interface ZipkinExporterOptions extends RemoteExporterOptions {
  /** In place of the resource's `service.name`. */
  serviceName?: string;
  /** By default this machine's IPv4 address, and for a server span its `server.port`. */
  localEndpoint?: ZipkinEndpoint;
}
