import type { Principal } from '../messages/message.ts';
import { defineResource, type Resource } from './resource.ts';

/** The authenticated caller on whose behalf a unit of work runs. */
export const caller: Resource<Principal> = defineResource('caller');
