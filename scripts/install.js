// Runs before the tests, so that a fresh clone needs no separate install.
import { ensureInstalled } from './support/dependencies.js';

ensureInstalled();
