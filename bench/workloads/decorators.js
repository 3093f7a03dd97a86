const decorators = require('tracegate/decorators');
const { cpuOf } = require('./request');

const CALLS = 10_000_000;
const DECORATORS = {
  plain: () => () => undefined,
  monitor: () => decorators.Monitor(),
  histogram: () => decorators.createHistogramMetricDecorator({ transport: { observe() {} } })(),
  measure: () => decorators.Measure(),
};

class Cart {
  total = 0;

  add(price) {
    return (this.total = (this.total + price) % 1000);
  }
}

const descriptor = Object.getOwnPropertyDescriptor(Cart.prototype, 'add');
Object.defineProperty(
  Cart.prototype,
  'add',
  DECORATORS[process.argv[3]]()(Cart.prototype, 'add', descriptor) ?? descriptor,
);

function run() {
  const cart = new Cart();
  for (let index = 0; index < CALLS; index++) cart.add(index & 7);
}

run();
cpuOf(run).then((micros) => process.send({ nanos: (1000 * micros) / CALLS }));
