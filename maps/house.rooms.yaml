# Each name goes to the room that holds its point.
rooms:
  living room: [3.0, 3.8]
  kitchen: [1.6, 7.0]
  hall: [10.0, 4.5]
  bathroom: [7.0, 6.8]
  bedroom: [10.2, 6.8]
  study: [7.8, 2.0]
  guest room: [12.4, 2.2]
