#include "textflag.h"

// XTS with AES-NI, eight blocks at a time, so that each round's latency is hidden behind the other blocks.
//
//	X0-X7    the blocks, whose tweaks wait on the stack
//	X8       the next block's tweak
//	X9       scratch
//	X10      what a doubling carries: 0x87 out of the top half, and 1 out of the bottom half
//	AX, BX   the schedules for the data and for the tweaks
//	DI, SI   dst and src
//	DX, CX   the sector's number, and how many are left
//	R8       the blocks of the sector that are left

DATA carries<>+0(SB)/8, $0x87
DATA carries<>+8(SB)/8, $1
GLOBL carries<>(SB), RODATA|NOPTR, $16

#define EACH(do) do(0, X0); do(1, X1); do(2, X2); do(3, X3); do(4, X4); do(5, X5); do(6, X6); do(7, X7)

// LOAD also multiplies the tweak by x, in GF(2^128).
#define LOAD(i, block) \
	MOVOU  (16*i)(SI), block; \
	PXOR   X8, block; \
	MOVOU  X8, (16*i)(SP); \
	PSHUFD $0x13, X8, X9; \
	PSRAL  $31, X9; \
	PAND   X10, X9; \
	PADDQ  X8, X8; \
	PXOR   X9, X8

#define STORE(i, block) \
	MOVOU (16*i)(SP), X9; \
	PXOR  X9, block; \
	MOVOU block, (16*i)(DI)

#define OF_TWEAK(op, round) \
	MOVOU (16*round)(BX), X9; \
	op    X9, X8

#define OF_BLOCKS(op, round) \
	MOVOU (16*round)(AX), X9; \
	op X9, X0; op X9, X1; op X9, X2; op X9, X3; op X9, X4; op X9, X5; op X9, X6; op X9, X7

#define ROUNDS(of, middle, last) \
	of(PXOR, 0); \
	of(middle, 1); of(middle, 2); of(middle, 3); of(middle, 4); of(middle, 5); of(middle, 6); of(middle, 7); \
	of(middle, 8); of(middle, 9); of(middle, 10); of(middle, 11); of(middle, 12); of(middle, 13); \
	of(last, 14)

#define SECTORS(middle, last) \
	MOVOU carries<>(SB), X10; \
sector: \
	MOVQ DX, X8; \
	ROUNDS(OF_TWEAK, AESENC, AESENCLAST); \
	MOVQ $32, R8; \
eight: \
	EACH(LOAD); \
	ROUNDS(OF_BLOCKS, middle, last); \
	EACH(STORE); \
	ADDQ $128, SI; \
	ADDQ $128, DI; \
	SUBQ $8, R8; \
	JNZ  eight; \
	INCQ DX; \
	DECQ CX; \
	JNZ  sector

// func encryptEight(data, tweak *schedule, dst, src *byte, sector uint64, count int)
TEXT ·encryptEight(SB), NOSPLIT, $128-48
	MOVQ data+0(FP), AX
	MOVQ tweak+8(FP), BX
	MOVQ dst+16(FP), DI
	MOVQ src+24(FP), SI
	MOVQ sector+32(FP), DX
	MOVQ count+40(FP), CX
	SECTORS(AESENC, AESENCLAST)
	RET

// func decryptEight(data, tweak *schedule, dst, src *byte, sector uint64, count int)
TEXT ·decryptEight(SB), NOSPLIT, $128-48
	MOVQ data+0(FP), AX
	MOVQ tweak+8(FP), BX
	MOVQ dst+16(FP), DI
	MOVQ src+24(FP), SI
	MOVQ sector+32(FP), DX
	MOVQ count+40(FP), CX
	SECTORS(AESDEC, AESDECLAST)
	RET

// With the word in every column, a last round under a key of zeros only substitutes.
//
// func substitute(word uint32) uint32
TEXT ·substitute(SB), NOSPLIT, $0-12
	MOVL       word+0(FP), AX
	MOVQ       AX, X0
	PSHUFD     $0, X0, X0
	PXOR       X1, X1
	AESENCLAST X1, X0
	MOVQ       X0, AX
	MOVL       AX, ret+8(FP)
	RET

// func unmixColumns(key *[4]uint32)
TEXT ·unmixColumns(SB), NOSPLIT, $0-8
	MOVQ   key+0(FP), AX
	MOVOU  (AX), X0
	AESIMC X0, X0
	MOVOU  X0, (AX)
	RET
