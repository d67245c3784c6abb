/** Lower oids belong to what initdb made: PostgreSQL's own objects, and the schema `public`. */
export const FIRST_USER_OID = 16384;
