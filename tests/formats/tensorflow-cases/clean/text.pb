
@
CaseFoldUTF8/ConstConst*
dtype0*
valueBBA
=
CaseFoldUTF8/CaseFoldUTF8CaseFoldUTF8CaseFoldUTF8/Const"ª