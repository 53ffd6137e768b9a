/** The pages in the sidebar. The key of each is its place here, from 1. `icon` is an SVG path. */
export const SECTIONS = [
  { page: 'processors', title: 'Processors', icon: 'M2 10h3.5L8 4l4 12 2.5-6H18' },
  { page: 'dead-letters', title: 'Dead letters', icon: 'M3 5h14v10H3zM3 6l7 5 7-5' },
  { page: 'sagas', title: 'Sagas', icon: 'M3 3h5v5H3zM12 12h5v5h-5zM8 5.5h6.5V12M5.5 8v6.5H12' },
  { page: 'scheduled', title: 'Scheduled', icon: 'M10 3a7 7 0 100 14 7 7 0 000-14zM10 6v4l3 2' },
  { page: 'events', title: 'Events', icon: 'M7 5h10M7 10h10M7 15h10M3 5h.5M3 10h.5M3 15h.5' },
  {
    page: 'releases',
    title: 'Releases',
    icon: 'M10 3l7 3.5-7 3.5-7-3.5zM3 10l7 3.5 7-3.5M3 13.5l7 3.5 7-3.5',
  },
] as const;
