// A register of people, whose names are marked as personal if MARKED is set. Nothing else differs.
import { defineEntity } from '#entities';
import { route } from '#http';
import { defineCommand, defineEvent } from '#messaging';
import { personal } from '#personal-data';
import { defineProjection } from '#processors';
import { runService } from '#service';
import { z } from 'zod';

const name = z.string().nullable();
const schema = z.object({
  personId: z.string(),
  name: process.env.MARKED ? personal(z.string(), { subject: 'personId' }) : name,
});
const tags = ({ personId }) => ({ person: personId });
const [Registered, Renamed] = ['Registered', 'Renamed'].map((event) =>
  defineEvent(event, { schema, tags }),
);
const [Register, Rename] = ['Register', 'Rename'].map((command) =>
  defineCommand(command, { schema }),
);

const Person = defineEntity('Person', { tag: 'person', state: z.object({ name }) })
  .createdBy(Registered, ({ name }) => ({ name }))
  .on(Renamed, (_, { name }) => ({ name }));

const people = defineProjection('people', {
  row: z.object({ personId: z.string(), name }),
  tag: 'person',
  key: 'personId',
})
  .createdBy(Registered, ({ name }) => ({ name }))
  .on(Renamed, (_, { name }) => ({ name }));

const feature = {
  commands: [
    Person.create(Register, (person, { append }) => append(Registered(person))),
    Person.handle(Rename, (_, person, { append }) => append(Renamed(person))),
  ],
  processors: [people],
  routes: [route.command('POST /register', Register), route.command('POST /rename', Rename)],
};

await runService({ name: 'register', features: [feature] });
