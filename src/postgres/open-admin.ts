import type { Settings } from '../config/settings';
import { Admin } from './admin';
import { useEmbedded } from './embedded/embedded';

/** The admin of the configured server, or of the embedded one if none is. Needs a `release()`. */
export async function openAdmin(settings: Settings): Promise<Admin> {
  const login = settings.admin ?? (await useEmbedded(settings.root)).login;
  return Admin.acquire(login, settings.timeout);
}
