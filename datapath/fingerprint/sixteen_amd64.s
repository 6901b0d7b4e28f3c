#include "go_asm.h"
#include "textflag.h"

// SHA-256 of sixteen blocks with AVX-512. Each register has one word of every block.
//
//	Z0-Z7    the working state, whose names go round with each step
//	Z8-Z11   scratch
//	Z15      the shuffle to big-endian
//	Z16-Z31  the last sixteen words of the schedule
//	AX       the constants of the next sixteen steps
//	BX       the offset in the blocks

// These are truth tables for VPTERNLOGD.
#define XOR      $0x96
#define CHOOSE   $0xca
#define MAJORITY $0xe8

// STEP is one step of the standard's loop, less the word of the schedule, which h has already.
#define STEP(a, b, c, d, e, f, g, h, k) \
	VPADDD.BCST (4*k)(AX), h, h; \
	VMOVDQA32   e, Z11; \
	VPTERNLOGD  CHOOSE, g, f, Z11; \
	VPRORD      $6, e, Z8; \
	VPRORD      $11, e, Z9; \
	VPRORD      $25, e, Z10; \
	VPADDD      Z11, h, h; \
	VPTERNLOGD  XOR, Z10, Z9, Z8; \
	VPADDD      Z8, h, h; \
	VPADDD      h, d, d; \
	VMOVDQA32   a, Z11; \
	VPTERNLOGD  MAJORITY, c, b, Z11; \
	VPRORD      $2, a, Z8; \
	VPRORD      $13, a, Z9; \
	VPRORD      $22, a, Z10; \
	VPADDD      Z11, h, h; \
	VPTERNLOGD  XOR, Z10, Z9, Z8; \
	VPADDD      Z8, h, h

#define STEP_WITH(a, b, c, d, e, f, g, h, k, w) \
	VPADDD w, h, h; \
	STEP(a, b, c, d, e, f, g, h, k)

// NEXT_WORD replaces the word of sixteen steps ago, given those of fifteen, seven and two ago.
#define NEXT_WORD(w16, w15, w7, w2) \
	VPRORD     $7, w15, Z8; \
	VPRORD     $18, w15, Z9; \
	VPSRLD     $3, w15, Z10; \
	VPTERNLOGD XOR, Z10, Z9, Z8; \
	VPADDD     Z8, w16, w16; \
	VPADDD     w7, w16, w16; \
	VPRORD     $17, w2, Z8; \
	VPRORD     $19, w2, Z9; \
	VPSRLD     $10, w2, Z10; \
	VPTERNLOGD XOR, Z10, Z9, Z8; \
	VPADDD     Z8, w16, w16

// LOAD puts the four quarters of one block's chunk into the same lane of four registers. It is done with one
// block before the next, since blocks that follow each other in memory compete for one set of the cache.
#define LOAD(block, lane, q0, q1, q2, q3) \
	MOVQ         (8*block)(SI), R8; \
	VINSERTI32X4 $lane, 0(R8)(BX*1), q0, q0; \
	VINSERTI32X4 $lane, 16(R8)(BX*1), q1, q1; \
	VINSERTI32X4 $lane, 32(R8)(BX*1), q2, q2; \
	VINSERTI32X4 $lane, 48(R8)(BX*1), q3, q3

// TRANSPOSE turns four words of four blocks, in each lane, into one big-endian word in each register.
#define TRANSPOSE(w0, w1, w2, w3) \
	VPUNPCKLDQ  w1, w0, Z8; \
	VPUNPCKHDQ  w1, w0, Z9; \
	VPUNPCKLDQ  w3, w2, Z10; \
	VPUNPCKHDQ  w3, w2, Z11; \
	VPUNPCKLQDQ Z10, Z8, w0; \
	VPUNPCKHQDQ Z10, Z8, w1; \
	VPUNPCKLQDQ Z11, Z9, w2; \
	VPUNPCKHQDQ Z11, Z9, w3; \
	VPSHUFB     Z15, w0, w0; \
	VPSHUFB     Z15, w1, w1; \
	VPSHUFB     Z15, w2, w2; \
	VPSHUFB     Z15, w3, w3

#define EACH_WORD(do) do(0, Z0); do(1, Z1); do(2, Z2); do(3, Z3); do(4, Z4); do(5, Z5); do(6, Z6); do(7, Z7)

#define BEGIN(i, word)      VPBROADCASTD (constants_initial+4*i)(DX), word; VMOVDQU32 word, (64*i)(DI)
#define ACCUMULATE(i, word) VPADDD (64*i)(DI), word, word; VMOVDQU32 word, (64*i)(DI)

// func hashSixteen(state *[8][Width]uint32, blocks *[Width]*Block, c *constants)
TEXT ·hashSixteen(SB), NOSPLIT, $0-24
	MOVQ            state+0(FP), DI
	MOVQ            blocks+8(FP), SI
	MOVQ            c+16(FP), DX
	VBROADCASTI32X4 constants_bigEndian(DX), Z15
	EACH_WORD(BEGIN)
	XORQ            BX, BX

chunk:
	LOAD(0, 0, Z16, Z20, Z24, Z28)
	LOAD(1, 0, Z17, Z21, Z25, Z29)
	LOAD(2, 0, Z18, Z22, Z26, Z30)
	LOAD(3, 0, Z19, Z23, Z27, Z31)
	LOAD(4, 1, Z16, Z20, Z24, Z28)
	LOAD(5, 1, Z17, Z21, Z25, Z29)
	LOAD(6, 1, Z18, Z22, Z26, Z30)
	LOAD(7, 1, Z19, Z23, Z27, Z31)
	LOAD(8, 2, Z16, Z20, Z24, Z28)
	LOAD(9, 2, Z17, Z21, Z25, Z29)
	LOAD(10, 2, Z18, Z22, Z26, Z30)
	LOAD(11, 2, Z19, Z23, Z27, Z31)
	LOAD(12, 3, Z16, Z20, Z24, Z28)
	LOAD(13, 3, Z17, Z21, Z25, Z29)
	LOAD(14, 3, Z18, Z22, Z26, Z30)
	LOAD(15, 3, Z19, Z23, Z27, Z31)
	TRANSPOSE(Z16, Z17, Z18, Z19)
	TRANSPOSE(Z20, Z21, Z22, Z23)
	TRANSPOSE(Z24, Z25, Z26, Z27)
	TRANSPOSE(Z28, Z29, Z30, Z31)
	LEAQ constants_round(DX), AX
	MOVQ $3, CX

steps:
	STEP_WITH(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, 0, Z16); NEXT_WORD(Z16, Z17, Z25, Z30)
	STEP_WITH(Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6, 1, Z17); NEXT_WORD(Z17, Z18, Z26, Z31)
	STEP_WITH(Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5, 2, Z18); NEXT_WORD(Z18, Z19, Z27, Z16)
	STEP_WITH(Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4, 3, Z19); NEXT_WORD(Z19, Z20, Z28, Z17)
	STEP_WITH(Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3, 4, Z20); NEXT_WORD(Z20, Z21, Z29, Z18)
	STEP_WITH(Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2, 5, Z21); NEXT_WORD(Z21, Z22, Z30, Z19)
	STEP_WITH(Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1, 6, Z22); NEXT_WORD(Z22, Z23, Z31, Z20)
	STEP_WITH(Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0, 7, Z23); NEXT_WORD(Z23, Z24, Z16, Z21)
	STEP_WITH(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, 8, Z24); NEXT_WORD(Z24, Z25, Z17, Z22)
	STEP_WITH(Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6, 9, Z25); NEXT_WORD(Z25, Z26, Z18, Z23)
	STEP_WITH(Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5, 10, Z26); NEXT_WORD(Z26, Z27, Z19, Z24)
	STEP_WITH(Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4, 11, Z27); NEXT_WORD(Z27, Z28, Z20, Z25)
	STEP_WITH(Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3, 12, Z28); NEXT_WORD(Z28, Z29, Z21, Z26)
	STEP_WITH(Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2, 13, Z29); NEXT_WORD(Z29, Z30, Z22, Z27)
	STEP_WITH(Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1, 14, Z30); NEXT_WORD(Z30, Z31, Z23, Z28)
	STEP_WITH(Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0, 15, Z31); NEXT_WORD(Z31, Z16, Z24, Z29)
	ADDQ $64, AX
	DECQ CX
	JNZ  steps

	STEP_WITH(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, 0, Z16)
	STEP_WITH(Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6, 1, Z17)
	STEP_WITH(Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5, 2, Z18)
	STEP_WITH(Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4, 3, Z19)
	STEP_WITH(Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3, 4, Z20)
	STEP_WITH(Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2, 5, Z21)
	STEP_WITH(Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1, 6, Z22)
	STEP_WITH(Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0, 7, Z23)
	STEP_WITH(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, 8, Z24)
	STEP_WITH(Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6, 9, Z25)
	STEP_WITH(Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5, 10, Z26)
	STEP_WITH(Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4, 11, Z27)
	STEP_WITH(Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3, 12, Z28)
	STEP_WITH(Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2, 13, Z29)
	STEP_WITH(Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1, 14, Z30)
	STEP_WITH(Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0, 15, Z31)
	EACH_WORD(ACCUMULATE)
	ADDQ $64, BX
	CMPQ BX, $const_blockSize
	JNE  chunk

	LEAQ constants_padding(DX), AX
	MOVQ $8, CX

padding:
	STEP(Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, 0)
	STEP(Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6, 1)
	STEP(Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5, 2)
	STEP(Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4, 3)
	STEP(Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3, 4)
	STEP(Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2, 5)
	STEP(Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1, 6)
	STEP(Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0, 7)
	ADDQ $32, AX
	DECQ CX
	JNZ  padding

	EACH_WORD(ACCUMULATE)
	VZEROUPPER
	RET
