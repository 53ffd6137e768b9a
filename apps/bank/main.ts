#!/usr/bin/env node
import { runService } from '#service';
import { bank } from './service.ts';

await runService(bank);
