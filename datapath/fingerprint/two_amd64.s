#include "go_asm.h"
#include "textflag.h"

// SHA-256 of two blocks with the SHA instructions. While one block's step is under way, the other's begins.
//
//	X0               the words for two steps, where SHA256RNDS2 wants them
//	X1, X2; X7, X8   the two states
//	X3-X6; X9-X12    the last sixteen words of the two schedules
//	X13              scratch
//	X14              the shuffle to big-endian
//	AX               the constants of the next sixteen steps
//	BX               the offset in the blocks

// FOUR_STEPS takes their words, with the constants added, from X0.
#define FOUR_STEPS(abef, cdgh) \
	SHA256RNDS2 X0, abef, cdgh; \
	PSHUFD      $0x0e, X0, X0; \
	SHA256RNDS2 X0, cdgh, abef

#define STEPS_OF_BOTH(k, first, second) \
	MOVOU (16*k)(AX), X0; \
	PADDD first, X0; \
	FOUR_STEPS(X1, X2); \
	MOVOU (16*k)(AX), X0; \
	PADDD second, X0; \
	FOUR_STEPS(X7, X8)

// NEXT_WORDS replaces the oldest four words of a schedule.
#define NEXT_WORDS(w16, w12, w8, w4) \
	SHA256MSG1 w12, w16; \
	MOVO       w4, X13; \
	PALIGNR    $4, w8, X13; \
	PADDD      X13, w16; \
	SHA256MSG2 w4, w16

#define LOAD(quarter, first, second) \
	MOVOU  (16*quarter)(SI)(BX*1), first; \
	MOVOU  (16*quarter)(R8)(BX*1), second; \
	PSHUFB X14, first; \
	PSHUFB X14, second

#define EACH_HALF(do) do(0, X1); do(1, X2); do(2, X7); do(3, X8)

#define BEGIN(i, half)      MOVOU (16*i)(DI), half
#define ACCUMULATE(i, half) MOVOU (16*i)(DI), X13; PADDD X13, half; MOVOU half, (16*i)(DI)

// func hashTwo(state *[2][8]uint32, first, second *Block, c *constants)
TEXT ·hashTwo(SB), NOSPLIT, $0-32
	MOVQ  state+0(FP), DI
	MOVQ  first+8(FP), SI
	MOVQ  second+16(FP), R8
	MOVQ  c+24(FP), DX
	MOVOU constants_bigEndian(DX), X14
	EACH_HALF(BEGIN)
	XORQ  BX, BX

chunk:
	LOAD(0, X3, X9)
	LOAD(1, X4, X10)
	LOAD(2, X5, X11)
	LOAD(3, X6, X12)
	LEAQ constants_round(DX), AX
	MOVQ $3, CX

steps:
	STEPS_OF_BOTH(0, X3, X9); NEXT_WORDS(X3, X4, X5, X6); NEXT_WORDS(X9, X10, X11, X12)
	STEPS_OF_BOTH(1, X4, X10); NEXT_WORDS(X4, X5, X6, X3); NEXT_WORDS(X10, X11, X12, X9)
	STEPS_OF_BOTH(2, X5, X11); NEXT_WORDS(X5, X6, X3, X4); NEXT_WORDS(X11, X12, X9, X10)
	STEPS_OF_BOTH(3, X6, X12); NEXT_WORDS(X6, X3, X4, X5); NEXT_WORDS(X12, X9, X10, X11)
	ADDQ $64, AX
	DECQ CX
	JNZ  steps

	STEPS_OF_BOTH(0, X3, X9)
	STEPS_OF_BOTH(1, X4, X10)
	STEPS_OF_BOTH(2, X5, X11)
	STEPS_OF_BOTH(3, X6, X12)
	EACH_HALF(ACCUMULATE)
	ADDQ $64, BX
	CMPQ BX, $const_blockSize
	JNE  chunk

	LEAQ constants_padding(DX), AX
	MOVQ $16, CX

padding:
	MOVOU (AX), X0
	FOUR_STEPS(X1, X2)
	MOVOU (AX), X0
	FOUR_STEPS(X7, X8)
	ADDQ  $16, AX
	DECQ  CX
	JNZ   padding

	EACH_HALF(ACCUMULATE)
	RET
