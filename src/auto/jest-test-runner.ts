// Jest's `testRunner`: jest-circus, whose events tell us exactly when each test starts and ends.
import { jestPart } from './jest-parts';
import { worker } from './worker';

interface Test {
  readonly name: string;
  readonly parent: object;
  readonly errors: unknown[];
}

interface Event {
  readonly name: string;
  readonly test?: Test;
}

interface Environment {
  handleTestEvent?(event: Event, state: unknown): unknown;
}

type TestRunner = (
  global: unknown,
  project: unknown,
  environment: Environment,
  ...rest: unknown[]
) => Promise<unknown>;

const circus = jestPart<TestRunner>('jest-circus/runner');

async function onEvent(name: string, test: Test): Promise<void> {
  try {
    if (name === 'test_started') return await worker.startTest(test, test.parent);
    const errors = test.errors.flat();
    await worker.endTest(test, errors.length > 0 ? { title: test.name, errors } : undefined);
  } catch (error) {
    test.errors.push(error);
  }
}

const runFile: TestRunner = async (global, project, environment, ...rest) => {
  const own = environment.handleTestEvent?.bind(environment);
  // Not async: Jest sends some events without waiting.
  environment.handleTestEvent = (event, state) => {
    const { name, test } = event;
    if (test && name === 'test_started') return onEvent(name, test).then(() => own?.(event, state));
    if (test && name === 'test_done')
      return Promise.resolve(own?.(event, state)).then(() => onEvent(name, test));
    return own?.(event, state);
  };
  try {
    return await circus(global, project, environment, ...rest);
  } finally {
    await worker.giveBack();
  }
};

export = runFile;
