import type { MigrationBuilder } from 'node-pg-migrate';
import { readSql } from '../sql/read';

export function up(pgm: MigrationBuilder): void {
  pgm.sql(readSql('users'));
  pgm.sql(readSql('user_profile'));
}

export function down(pgm: MigrationBuilder): void {
  pgm.dropTable('user_profile');
  pgm.dropTable('users');
  pgm.dropFunction('touch_updated_at', []);
  pgm.dropType('user_role');
}
