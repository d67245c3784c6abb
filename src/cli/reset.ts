import { attach } from '../host-client/attach';
import type { Command } from './command';

export const reset: Command = async () => {
  await (await attach()).reset();
  return 0;
};
