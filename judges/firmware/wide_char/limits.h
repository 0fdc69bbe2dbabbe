#define CHAR_BIT 16
