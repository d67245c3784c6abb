export function up(knex) {
  return knex.schema.createTable('tasks', (table) => {
    table.increments();
    table.text('title').notNullable();
  });
}

export function down(knex) {
  return knex.schema.dropTable('tasks');
}
