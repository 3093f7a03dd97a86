// node scripts/install-node.js MAJOR FOLDER leaves that line's newest Node at FOLDER/bin/node, and nothing else there.
// It is conda-forge's build. Only a machine without micromamba gets the one that a third party has packed for npm.
const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

function fromCondaForge(major, prefix) {
  const options = ['--yes', '--quiet', '--override-channels', '--channel', 'conda-forge', '--prefix', prefix];
  execFileSync('micromamba', ['create', ...options, `nodejs=${major}`], { stdio: 'inherit' });
  return path.join(prefix, 'bin/node');
}

function fromNpm(major, prefix) {
  const name = `node-${process.platform}-${process.arch}`;
  const options = ['--ignore-scripts', '--loglevel=error', '--prefix', prefix];
  execFileSync('npm', ['install', ...options, `${name}@${major}`], { stdio: 'inherit' });
  return path.join(prefix, 'node_modules', name, 'bin/node');
}

function installNode(major, folder) {
  const link = path.resolve(folder, 'bin/node');
  if (fs.existsSync(link)) return link;
  const install = spawnSync('micromamba', ['--version']).error ? fromNpm : fromCondaForge;
  fs.mkdirSync(path.dirname(link), { recursive: true });
  fs.symlinkSync(install(major, path.resolve(folder, 'release')), link);
  return link;
}

module.exports = { installNode };
if (require.main === module) installNode(...process.argv.slice(2));
