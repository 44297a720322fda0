// Times TTL pulses for rtcfc, so that a computer which hangs cannot leave a laser on.
//
// Open this file in the Arduino IDE and upload it. Then write device = "arduino" under [serial].
// It is for the Uno R3, the classic Nano, the Mega 2560, and the Uno R4 Minima and WiFi. They all give 5 V.
// Pins 2 to 12 all become outputs, so feed no voltage into them. While the board starts they float:
// put 10 kilohms between each pin that you use and ground.
//
// A command is START, a letter, its bytes, and a CRC-8 of the letter and the bytes. Numbers are little-endian.
//   I                                    answers "rtcfc-pulses VERSION LONGEST_PULSE_MS"
//   S pin width_us:4 period_us:4 count:2 sets the pin's train; answers k
//   F pin                                fires the train
//   H pin is_pulsed longest_ms:4         holds the pin high, or pulsing, for LEASE_MS
//   R pin                                renews a hold that still lasts
//   X pin                                ends a train or a hold
//   .                                    answers a dot
// A refused command answers !, or b if the pin is busy. A board that has just started says *.

const uint32_t LONGEST_PULSE_MS = 5000;  // lower this to what your preparation can bear
const uint32_t LONGEST_HOLD_MS = 3600000;
const uint32_t LEASE_MS = 1000;
const uint32_t SILENCE_MS = 1000;  // with no command for this long, every pin goes low

const uint8_t VERSION = 1, START = 0xA5, FIRST_PIN = 2, N_PINS = 11;
const uint32_t UNFINISHED_MS = 100;

enum Mode : uint8_t { IDLE, TRAIN, STEADY, PULSED };

struct Output {
  uint32_t width_us, period_us;
  uint16_t count;  // 0 until the pin is set up
  Mode mode;
  bool is_high;
  uint16_t n_left;
  uint32_t rose_us, began_ms, renewed_ms, longest_ms;
};

Output outputs[N_PINS];
uint8_t command[13], n_received;
bool is_receiving;
uint32_t start_ms, heard_ms;

void drive(uint8_t index, bool is_high) {
  digitalWrite(FIRST_PIN + index, is_high);
  outputs[index].is_high = is_high;
}

void stop(uint8_t index) {
  drive(index, false);
  outputs[index].mode = IDLE;
}

void launch(uint8_t index, uint8_t mode) {
  Output &output = outputs[index];
  drive(index, true);
  output.rose_us = micros();
  output.began_ms = output.renewed_ms = millis();
  output.n_left = output.count;
  output.mode = (Mode)mode;
}

// Only differences of times are compared, so the clocks may wrap.
void tend(uint8_t index) {
  Output &output = outputs[index];
  uint32_t now_ms = millis(), since_us = micros() - output.rose_us;
  bool has_lapsed = now_ms - output.renewed_ms >= LEASE_MS || now_ms - output.began_ms >= output.longest_ms;
  if (now_ms - heard_ms >= SILENCE_MS || (output.mode != TRAIN && has_lapsed)) {
    stop(index);
  } else if (output.mode != STEADY && output.is_high && since_us >= output.width_us) {
    drive(index, false);
    if (output.mode == TRAIN && --output.n_left == 0) output.mode = IDLE;
  } else if (output.mode != STEADY && !output.is_high && since_us >= output.period_us) {
    drive(index, true);
    output.rose_us += output.period_us;
  }
}

uint32_t number(uint8_t first, uint8_t n_bytes) {
  uint32_t value = 0;
  while (n_bytes--) value = value << 8 | command[first + n_bytes];
  return value;
}

// The answer, or 0 for none.
char obey() {
  uint8_t letter = command[0], index = command[1] - FIRST_PIN;
  if (letter == '.') return '.';
  if (letter == 'I') {
    Serial.print("rtcfc-pulses ");
    Serial.print(VERSION);
    Serial.print(' ');
    Serial.print(LONGEST_PULSE_MS);
    return '\n';
  }
  if (index >= N_PINS) return '!';
  Output &output = outputs[index];
  if (letter == 'X') {
    stop(index);
  } else if (letter == 'R') {
    output.renewed_ms = millis();
  } else if (letter == 'S') {
    stop(index);
    output.width_us = number(2, 4);
    output.period_us = number(6, 4);
    output.count = number(10, 2);
    bool is_spaced = output.count == 1 || output.period_us > output.width_us;
    if (!is_spaced || output.width_us > LONGEST_PULSE_MS * 1000) output.count = 0;
    return output.count ? 'k' : '!';
  } else if (!output.count) {
    return '!';
  } else if (output.mode != IDLE) {
    return 'b';
  } else if (letter == 'F') {
    launch(index, TRAIN);
  } else {
    output.longest_ms = number(3, 4);
    if (output.longest_ms > LONGEST_HOLD_MS || (command[2] && output.period_us <= output.width_us)) return '!';
    launch(index, command[2] ? PULSED : STEADY);
  }
  return 0;
}

// With the letter and the CRC; 0 for what is no command.
uint8_t length_of(uint8_t letter) {
  switch (letter) {
    case 'I': case '.': return 2;
    case 'F': case 'R': case 'X': return 3;
    case 'H': return 8;
    case 'S': return 13;
    default: return 0;
  }
}

// Waiting for room would stretch a pulse. But some boards, such as the Uno R4 WiFi, always report none.
void answer_with(char answer) {
  static bool reports_room;
  bool has_room = Serial.availableForWrite() > 0;
  if (has_room) reports_room = true;
  if (has_room || !reports_room) Serial.write(answer);
}

void receive(uint8_t value) {
  static uint8_t crc;
  if (!is_receiving || millis() - start_ms > UNFINISHED_MS) {
    is_receiving = value == START;
    start_ms = millis();
    n_received = crc = 0;
    return;
  }
  command[n_received++] = value;
  crc ^= value;
  for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 0x80 ? crc << 1 ^ 0x07 : crc << 1;
  uint8_t length = length_of(command[0]);
  if (n_received < length) return;
  is_receiving = false;
  bool is_sound = length && !crc;
  if (is_sound) heard_ms = millis();
  char answer = is_sound ? obey() : '!';
  if (answer) answer_with(answer);
}

void setup() {
  for (uint8_t index = 0; index < N_PINS; index++) {
    stop(index);
    pinMode(FIRST_PIN + index, OUTPUT);
  }
  Serial.begin(115200);
  Serial.write('*');
}

void loop() {
  for (uint8_t index = 0; index < N_PINS; index++) {
    if (outputs[index].mode != IDLE) tend(index);
  }
  if (Serial.available()) receive(Serial.read());
}
