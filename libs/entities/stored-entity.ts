import type { RowModel } from '#event-store';
import { checkMarks, checkName, checkOptions } from '#messaging/internal';
import type { z } from 'zod';
import { Commandable } from './commandable.ts';
import type { Hooks } from './model.ts';

/** What a state-stored entity is declared with. */
export interface StoredEntityOptions<State, Field extends string> extends Hooks<NoInfer<State>> {
  readonly state: z.ZodType<State>;
  /** The field of a command that holds the id. */
  readonly idField: Field;
}

/** An entity that is kept as one row. Its handlers call `save` and `remove`. */
export class StoredEntity<State, Field extends string = string>
  extends Commandable<State, Field>
  implements RowModel<State>
{
  readonly keptAs = 'row';
  readonly members = [];
  readonly name: string;
  readonly idField: Field;
  readonly state: z.ZodType<State>;
  readonly hooks: Hooks<State>;

  constructor(name: string, options: StoredEntityOptions<State, Field>) {
    super();
    this.name = name;
    this.idField = options.idField;
    this.state = options.state;
    this.hooks = options;
  }
}

/** Declares a state-stored entity, for things whose history does not matter. */
export function defineStoredEntity<State, const Field extends string>(
  name: string,
  options: StoredEntityOptions<State, Field>,
): StoredEntity<State, Field> {
  checkOptions(name, options, ['state', 'idField', 'afterSave', 'afterDelete']);
  checkMarks(name, options.state);
  return new StoredEntity(checkName(name), options);
}
