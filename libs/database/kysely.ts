import {
  Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  type CompiledQuery,
  type DatabaseConnection,
  type Driver,
  type QueryResult,
} from 'kysely';
import type { Execute } from './transaction.ts';

/** Kysely with no tables known. Name yours with `db.withTables<Tables>()`. */
export type Db = Kysely<Record<never, never>>;

const adapter = new PostgresAdapter();
const compiler = new PostgresQueryCompiler();

function refuseTransaction(): never {
  throw new Error('Transactions belong to units of work. Send a command, or use its handler’s db.');
}

/** Kysely over one way to run statements, and optionally another for those that only select. */
export function kyselyOver(execute: Execute, select: Execute = execute): Db {
  const connection: DatabaseConnection = {
    async executeQuery<Row>({ sql, parameters, query }: CompiledQuery): Promise<QueryResult<Row>> {
      if (query.kind === 'SelectQueryNode') return select<Row>(sql, parameters);
      const { rows = [], rowCount } = await execute<Row>(sql, parameters);
      return { rows, numAffectedRows: BigInt(rowCount ?? 0) };
    },
    streamQuery() {
      throw new Error('A cursor would hold a connection for as long as its reader likes. Page.');
    },
  };
  const done = () => Promise.resolve();
  const driver: Driver = {
    init: done,
    destroy: done,
    acquireConnection: () => Promise.resolve(connection),
    releaseConnection: done,
    beginTransaction: refuseTransaction,
    commitTransaction: refuseTransaction,
    rollbackTransaction: refuseTransaction,
  };
  return new Kysely({
    dialect: {
      createDriver: () => driver,
      createAdapter: () => adapter,
      createQueryCompiler: () => compiler,
      createIntrospector: (db) => new PostgresIntrospector(db),
    },
  });
}
