// The official SDK's preload, with the instrumentations that match what tracegate has built in.
const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
const { UndiciInstrumentation } = require('@opentelemetry/instrumentation-undici');
const { NodeSDK } = require('@opentelemetry/sdk-node');

const instrumentations = [new HttpInstrumentation(), new UndiciInstrumentation()];
if (process.argv.includes('express')) {
  instrumentations.push(new (require('@opentelemetry/instrumentation-express').ExpressInstrumentation)());
}
new NodeSDK({ instrumentations }).start();
