#!/usr/bin/env node
import { runService } from '#service';
import { rewards } from './service.ts';

await runService(rewards);
