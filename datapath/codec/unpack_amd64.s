#include "go_asm.h"
#include "textflag.h"

// Between elements, IN is before IN_END and OUT is no further than OUT_END.
// So no move reaches two strides beyond either end, whatever the frame holds.
#define IN      SI
#define IN_END  R13
#define OUT     DI
#define BLOCK   R12
#define OUT_END R11
#define TABLES  R14
#define TAG     AX
#define OFFSET  BX
#define LENGTH  CX
#define FROM    R8
#define TO      R9

#define MOVE_STRIDE(from, to) \
	VMOVDQU (from), Y0 \
	VMOVDQU Y0, (to)

// func unpackElements(w *workbench, length int, t *tagTables) bool
TEXT ·unpackElements(SB), NOSPLIT, $0-25
	MOVQ w+0(FP), AX
	MOVQ length+8(FP), IN_END
	MOVQ t+16(FP), TABLES
	LEAQ workbench_frame(AX), IN
	LEAQ workbench_block(AX), BLOCK
	ADDQ IN, IN_END
	MOVQ BLOCK, OUT
	LEAQ const_blockSize(BLOCK), OUT_END
	MOVL $1, OFFSET

	PCALIGN $64
element:
	MOVBLZX (IN), TAG
	MOVBLZX tagTables_size(TABLES)(TAG*1), R10
	MOVL    tagTables_offsetField(TABLES)(TAG*4), DX
	BEXTRL  DX, (IN), DX
	ANDL    tagTables_lastMask(TABLES)(TAG*4), OFFSET
	ADDL    tagTables_offsetBase(TABLES)(TAG*4), DX
	ADDL    DX, OFFSET
	TESTL   R10, R10
	JZ      unusual
	MOVL    tagTables_lengthField(TABLES)(TAG*4), LENGTH
	BEXTRL  LENGTH, (IN), LENGTH
	ADDL    tagTables_lengthBase(TABLES)(TAG*4), LENGTH
	MOVBLZX tagTables_literals(TABLES)(TAG*1), DX
	ADDQ    R10, IN
	MOVQ    IN, FROM
	SUBQ    DX, FROM
	MOVE_STRIDE(FROM, OUT)
	ADDQ    DX, OUT

copy:
	MOVQ OUT, FROM
	SUBQ OFFSET, FROM
	CMPQ FROM, BLOCK
	JB   refuse
	MOVQ OUT, TO
	ADDQ LENGTH, OUT
	CMPQ OUT, OUT_END
	JA   refuse
	CMPL OFFSET, LENGTH
	JB   pattern

	// An empty copy reads from the tables, since what has just been written is slow to read.
	TESTL   LENGTH, LENGTH
	CMOVQEQ TABLES, FROM

move:
	MOVE_STRIDE(FROM, TO)
	ADDQ $const_stride, FROM
	ADDQ $const_stride, TO
	CMPQ TO, OUT
	JB   move

next:
	CMPQ  IN, IN_END
	JB    element
	JNE   refuse
	CMPQ  OUT, OUT_END
	SETEQ ret+24(FP)
	VZEROUPPER
	RET

	// A copy that overlaps itself is doubled until it repeats at a stride or more.
pattern:
	MOVQ TO, DX
	SUBQ FROM, DX
	CMPQ DX, $const_stride
	JAE  move
	MOVE_STRIDE(FROM, TO)
	ADDQ DX, TO
	CMPQ TO, OUT
	JB   pattern
	JMP  next

unusual:
	MOVWLZX 1(IN), LENGTH
	ADDQ    $3, IN
	CMPL    TAG, $const_longerLiterals
	JEQ     literals
	CMPL    TAG, $const_longLiterals
	JEQ     fewerLiterals
	ADDL    $const_longRun, LENGTH
	CMPL    TAG, $const_longerRepeat
	JEQ     copy
	CMPL    TAG, $const_longerCopy
	JNE     refuse
	MOVWLZX (IN), LENGTH
	ADDQ    $2, IN
	ADDL    $const_longCopy, LENGTH
	JMP     copy

fewerLiterals:
	MOVBLZX LENGTH, LENGTH
	DECQ    IN

literals:
	ADDL $const_longRun, LENGTH
	MOVQ IN, FROM
	MOVQ OUT, TO
	ADDQ LENGTH, IN
	ADDQ LENGTH, OUT
	CMPQ IN, IN_END
	JA   refuse
	CMPQ OUT, OUT_END
	JBE  move

refuse:
	MOVB $0, ret+24(FP)
	VZEROUPPER
	RET
