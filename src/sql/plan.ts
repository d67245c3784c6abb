// The deploy scripts of a Sqitch project, or of a pgpm module and the modules that it requires.
import type { Dirent } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { readTextFile } from '../config/text-file';
import { DbContextError } from '../errors';
import { realFs as fs } from '../util/runtime';

const PLAN_FILES = ['pgpm.plan', 'launchql.plan', 'sqitch.plan'];
const WORKSPACE_FILES = ['pgpm.json', 'pgpm.config.js', 'launchql.json', 'launchql.config.js'];
/** A name, then perhaps dependencies, then perhaps the time of planning or a note. */
const CHANGE = /^([+-]?)\s*([^\s[\]#@:]+)\s*(?:\[([^\]]*)\]\s*)?(?:$|#|(?<=[\s\]])\d{4}-\d\d-\d\d)/;

interface Layout {
  readonly plan: string;
  readonly deployDir: string;
  readonly reworkedDir: string;
  readonly extension: string;
}

interface Change {
  readonly name: string;
  readonly place: string;
  readonly requires: readonly string[];
  /** The tags that lie between this change and the next. */
  readonly tags: string[];
}

/** The path of the plan that `dir` holds, or that its sqitch.conf names. */
export function findPlan(dir: string): string | undefined {
  return findLayout(resolve(dir))?.plan;
}

/** The scripts that deploy the plan in `dir`, in order, and the extensions that they expect. */
export function readPlan(dir: string): { scripts: string[]; extensions: string[] } {
  const scripts: string[] = [];
  const extensions = new Set<string>();
  const deployed = new Set<string>();
  let modules: Map<string, string> | undefined;

  function deploy(home: string, dependents: readonly string[]): void {
    const layout = findLayout(home);
    if (!layout) throw noPlan(home);
    if (dependents.includes(layout.plan)) {
      const circle = [...dependents, layout.plan].map((plan) => dirname(plan)).join(' -> ');
      throw invalid(`Modules require each other: ${circle}. Remove one from its .control file.`);
    }
    if (deployed.has(layout.plan)) return;
    deployed.add(layout.plan);

    const { project, changes } = parsePlan(layout.plan);
    for (const name of readRequires(dirname(layout.plan), project)) {
      const module = (modules ??= findModules(dirname(layout.plan))).get(name);
      const user = changes.find(({ requires }) => requires.some((r) => r.startsWith(`${name}:`)));
      if (module) deploy(module, [...dependents, layout.plan]);
      else if (!user) extensions.add(name);
      else {
        throw new DbContextError(
          'FILE_NOT_FOUND',
          `${user.place}: the module "${name}" is not in this workspace. Install it there.`,
        );
      }
    }
    changes.forEach((change, index) => scripts.push(scriptOf(change, index, changes, layout)));
  }

  deploy(resolve(dir), []);
  return { scripts, extensions: [...extensions] };
}

function findLayout(path: string): Layout | undefined {
  if (!fs.existsSync(path)) return undefined;
  const isFile = fs.statSync(path).isFile();
  if (isFile && !path.endsWith('.plan')) return undefined;
  const dir = isFile ? dirname(path) : path;
  const setting = readSqitchConf(join(dir, 'sqitch.conf'));
  const pathOf = (key: string): string | undefined => {
    const value = setting(key);
    return value && resolve(dir, value);
  };

  const top = pathOf('top_dir') ?? dir;
  const named = isFile ? path : pathOf('plan_file');
  const candidates = named ? [named] : PLAN_FILES.map((name) => join(top, name));
  const plan = candidates.find((candidate) => fs.existsSync(candidate));
  if (!plan) return undefined;
  const deployDir = pathOf('deploy_dir') ?? join(top, 'deploy');
  const reworked = pathOf('reworked_dir');
  return {
    plan,
    deployDir,
    reworkedDir: pathOf('reworked_deploy_dir') ?? (reworked ? join(reworked, 'deploy') : deployDir),
    extension: setting('extension') ?? 'sql',
  };
}

/** Looks a setting up as Sqitch does: in the default target, then the engine, then `[core]`. */
function readSqitchConf(path: string): (key: string) => string | undefined {
  const values = new Map<string, string>();
  let section = '';
  const text = fs.existsSync(path) ? readTextFile(path, 'INVALID_CONFIG') : '';
  for (const line of text.split('\n')) {
    const [, kind, name] = /^\s*\[\s*([\w.]+)\s*(?:"(.*)")?\s*\]/.exec(line) ?? [];
    if (kind) section = kind.toLowerCase() + (name ? `.${name}` : '');
    const [, key, quoted, bare = ''] = /^\s*(\w+)\s*=\s*(?:"(.*?)"|([^#;]*))/.exec(line) ?? [];
    const value = quoted ?? bare.trim();
    if (key && value) values.set(`${section}.${key.toLowerCase()}`, value);
  }
  const target = values.get('core.target') ?? values.get('engine.pg.target') ?? '';
  return (key) =>
    values.get(`target.${target}.${key}`) ??
    values.get(`engine.pg.${key}`) ??
    values.get(`core.${key}`);
}

function parsePlan(path: string): { project: string | undefined; changes: Change[] } {
  let project: string | undefined;
  const changes: Change[] = [];
  const text = readTextFile(path, 'INVALID_CONFIG');
  if (text.trim() === '') throw invalid(`${path} is empty. Even a new plan has a %project line.`);
  for (const [index, raw] of text.split('\n').entries()) {
    const line = raw.trim();
    const place = `${path}:${index + 1}`;
    project ??= /^%\s*project\s*=\s*([^\s#]+)/.exec(line)?.[1];
    if (/^(?:$|#|%)/.test(line)) continue;

    const tag = /^@([^\s#]+)/.exec(line)?.[1];
    const [, operator, name, list = ''] = CHANGE.exec(line) ?? [];
    if (tag) changes.at(-1)?.tags.push(tag);
    else if (!name) throw invalid(`${place}: "${line}" is not a change, a tag or a pragma.`);
    else if (operator === '-') throw invalid(`${place}: a plan cannot revert "${name}".`);
    else changes.push({ name, place, requires: list.match(/\S+/g) ?? [], tags: [] });
  }
  checkOrder(changes, project);
  return { project, changes };
}

/** The plan's order is the order of deployment, so it has to agree with the dependencies. */
function checkOrder(changes: readonly Change[], project: string | undefined): void {
  const pending = new Set(changes.map(({ name }) => name));
  for (const { name, place, requires } of changes) {
    pending.delete(name);
    for (const required of requires) {
      const [, owner = project, change = ''] = /^(?:([^:]+):)?([^@]*)/.exec(required) ?? [];
      if (owner === project && pending.has(change)) {
        throw invalid(`${place}: "${name}" requires "${change}". Move that above it in the plan.`);
      }
    }
  }
}

/** A change that is reworked later keeps its script under the name of a tag between the two. */
function scriptOf(change: Change, index: number, all: readonly Change[], layout: Layout): string {
  const { name, place } = change;
  const next = all.findIndex((other, at) => at > index && other.name === name);
  const candidates =
    next < 0
      ? [join(layout.deployDir, `${name}.${layout.extension}`)]
      : all
          .slice(index, next)
          .flatMap(({ tags }) => tags)
          .map((tag) => join(layout.reworkedDir, `${name}@${tag}.${layout.extension}`));
  if (candidates.length === 0) {
    throw invalid(`${place}: "${name}" is planned twice. Remove one, or put a tag between them.`);
  }
  const script = candidates.find((path) => fs.existsSync(path));
  if (script) return script;
  throw new DbContextError(
    'FILE_NOT_FOUND',
    `${place}: "${name}" has no deploy script. Expected ${candidates.join(' or ')}.`,
  );
}

/** What a module's control file requires, apart from plpgsql, which every database has. */
function readRequires(dir: string, project: string | undefined): string[] {
  const controls = fs.readdirSync(dir).filter((name) => /^[^.].*\.control$/.test(name));
  const control = controls.length === 1 ? controls[0] : `${project}.control`;
  if (!control || !controls.includes(control)) return [];
  const text = readTextFile(join(dir, control), 'INVALID_CONFIG');
  const [, quoted, bare] = /^\s*requires\b[\s=]*(?:'([^']*)'|([^\s#]+))/m.exec(text) ?? [];
  return (quoted ?? bare ?? '').split(/[\s,"]+/).filter((name) => name && name !== 'plpgsql');
}

/**
 * The folders of a workspace's modules, by name. Of two with one name the shallower wins, since the
 * other is a build's copy. Outside a workspace, only the folders beside `home` are looked at.
 */
function findModules(home: string): Map<string, string> {
  const root = findWorkspace(home);
  const modules = new Map<string, string>();
  const top = root ?? dirname(home);
  const queue = [top];
  for (const dir of queue) {
    const entries = entriesOf(dir);
    const isModule = entries.some(({ name }) => PLAN_FILES.includes(name));
    for (const entry of entries) {
      const name = basename(entry.name, '.control');
      if (isModule && name !== entry.name && !modules.has(name)) modules.set(name, dir);
      const isScripts = isModule && ['deploy', 'revert', 'verify'].includes(name);
      const isForeign = name === 'node_modules' || name.startsWith('.');
      if (entry.isDirectory() && !isScripts && !isForeign && (root || dir === top)) {
        queue.push(join(dir, entry.name));
      }
    }
  }
  return modules;
}

function findWorkspace(dir: string): string | undefined {
  if (WORKSPACE_FILES.some((name) => fs.existsSync(join(dir, name)))) return dir;
  return dir === dirname(dir) ? undefined : findWorkspace(dirname(dir));
}

/** A folder that we may not read, such as a container's volume, holds no module of ours. */
function entriesOf(dir: string): Dirent[] {
  try {
    return fs.readdirSync(dir, { withFileTypes: true });
  } catch {
    return [];
  }
}

function noPlan(dir: string): DbContextError {
  return new DbContextError(
    'FILE_NOT_FOUND',
    `No plan in ${dir}. Name the folder that holds ${PLAN_FILES.join(', ')} ` +
      'or a sqitch.conf that points to one.',
  );
}

function invalid(message: string): DbContextError {
  return new DbContextError('INVALID_CONFIG', message);
}
