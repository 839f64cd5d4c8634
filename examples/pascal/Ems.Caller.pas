{ Tells a service behind the gateway of ems who is calling.

  It uses only what both Delphi and Free Pascal have. It is tested with Free Pascal 3.2, and has
  not been through a Delphi compiler. Licence: MIT or Apache-2.0. }
unit Ems.Caller;

{$IFDEF FPC}{$IFNDEF FPC_DELPHI}{$MODE DELPHI}{$ENDIF}{$ENDIF}

interface

uses
  SysUtils;

type
  { Gives the value of a request's header, or '' if there is none. }
  TEmsHeaderReader = function(const Name: string): string of object;

  TEmsAuthentication = (eaAnonymous, eaUser, eaMaster);

  TEmsNames = array of UnicodeString;

  { Answer it with Status, and with ToJson as the body. }
  EEmsRefusal = class(Exception)
  private
    FStatus: Integer;
  public
    constructor CreateWithStatus(AStatus: Integer; const Description: string);
    function Title: string;
    function ToJson: string;
    property Status: Integer read FStatus;
  end;

  TEmsCaller = record
  public
    Authentication: TEmsAuthentication;
    { The user's id and name are '' without a session. A caller with the MasterSecret may have one. }
    UserId: string;
    UserName: UnicodeString;
    Groups: TEmsNames;
    { It is '' on an endpoint with anonymous_tenant, if the request named no tenant. }
    TenantId: string;

    { Raises 403 unless the request has the gateway's secret. Without that check, anyone who can
      reach the service could write the other headers. }
    class function FromHeaders(ReadHeader: TEmsHeaderReader;
      const GatewaySecret: string): TEmsCaller; static;

    function IsMaster: Boolean;
    function HasUser: Boolean;

    { It ignores the case of the letters of ASCII and Latin-1. Other letters must match exactly. }
    function IsIn(const Group: UnicodeString): Boolean;

    { Raises 401 without a session. The MasterSecret is no user. }
    procedure RequireUser(const Description: string);

    { Raises 403 unless the caller is in the group. }
    procedure RequireGroup(const Group: UnicodeString; const Description: string);
  end;

implementation

{ Its time does not depend on where the two differ. }
function IsSameSecret(const Sent, Expected: string): Boolean;
var
  Difference, Index: Integer;
begin
  if Length(Sent) <> Length(Expected) then
    Exit(False);

  Difference := 0;
  for Index := 1 to Length(Expected) do
    Difference := Difference or (Ord(Sent[Index]) xor Ord(Expected[Index]));
  Result := Difference = 0;
end;

procedure RefuseHeaders;
begin
  raise EEmsRefusal.CreateWithStatus(400, 'The X-EMS- headers are not as ems writes them');
end;

function HexDigitAt(const Text: string; Index: Integer): Integer;
begin
  Result := -1;
  if Index <= Length(Text) then
    Result := Pos(UpperCase(Copy(Text, Index, 1)), '0123456789ABCDEF') - 1;

  if Result < 0 then
    RefuseHeaders;
end;

{ From percent-encoded UTF-8. }
function Decoded(const Text: string): UnicodeString;
var
  Bytes: RawByteString;
  Index, Count, Value: Integer;
begin
  Bytes := '';
  SetLength(Bytes, Length(Text));
  Count := 0;
  Index := 1;

  while Index <= Length(Text) do
  begin
    Value := Ord(Text[Index]);
    if Value > 127 then
      RefuseHeaders;

    if Text[Index] = '%' then
    begin
      Value := 16 * HexDigitAt(Text, Index + 1) + HexDigitAt(Text, Index + 2);
      Inc(Index, 2);
    end;
    Inc(Index);

    Inc(Count);
    Bytes[Count] := AnsiChar(Value);
  end;

  SetLength(Bytes, Count);
  Result := UTF8ToString(Bytes);
end;

{ The list is split before it is decoded, since a name may hold a comma. }
function DecodedList(const Text: string): TEmsNames;
var
  Start, Index: Integer;
begin
  Result := nil;
  Start := 1;

  for Index := 1 to Length(Text) + 1 do
  begin
    if (Index <= Length(Text)) and (Text[Index] <> ',') then
      Continue;

    if Index > Start then
    begin
      SetLength(Result, Length(Result) + 1);
      Result[High(Result)] := Decoded(Copy(Text, Start, Index - Start));
    end;
    Start := Index + 1;
  end;
end;

function AuthenticationNamed(const Name: string): TEmsAuthentication;
begin
  Result := eaAnonymous;

  if Name = 'master' then
    Result := eaMaster
  else if Name = 'user' then
    Result := eaUser
  else if Name <> 'anonymous' then
    RefuseHeaders;
end;

{ The system's own comparison depends on the locale, and passes over some characters. It could take
  a group that anyone may create for the one that is asked about. }
function InLowerCase(const Name: UnicodeString): UnicodeString;
var
  Index: Integer;
begin
  Result := Name;

  for Index := 1 to Length(Result) do
    case Ord(Result[Index]) of
      $41..$5A, $C0..$D6, $D8..$DE:
        Result[Index] := WideChar(Ord(Result[Index]) + $20);
    end;
end;

{ It is plain ASCII, so it is right in whatever encoding the reply is sent. }
function JsonString(const Text: UnicodeString): string;
var
  Letter: WideChar;
begin
  Result := '"';

  for Letter in Text do
    if (Letter < ' ') or (Letter > '~') or (Letter = '"') or (Letter = '\') then
      Result := Result + '\u' + IntToHex(Ord(Letter), 4)
    else
      Result := Result + Char(Ord(Letter));

  Result := Result + '"';
end;

{ EEmsRefusal }

constructor EEmsRefusal.CreateWithStatus(AStatus: Integer; const Description: string);
begin
  inherited Create(Description);
  FStatus := AStatus;
end;

function EEmsRefusal.Title: string;
begin
  case FStatus of
    400: Result := 'Bad request';
    401: Result := 'Unauthorized request';
  else
    Result := 'Forbidden';
  end;
end;

function EEmsRefusal.ToJson: string;
begin
  Result := '{"error":' + JsonString(UnicodeString(Title)) +
    ',"description":' + JsonString(UnicodeString(Message)) + '}';
end;

{ TEmsCaller }

class function TEmsCaller.FromHeaders(ReadHeader: TEmsHeaderReader;
  const GatewaySecret: string): TEmsCaller;
begin
  // An empty secret would match a request that has none.
  if GatewaySecret = '' then
    raise EEmsRefusal.CreateWithStatus(403, 'This service has not been given its gateway secret');

  if not IsSameSecret(ReadHeader('X-EMS-Gateway-Secret'), GatewaySecret) then
    raise EEmsRefusal.CreateWithStatus(403, 'Call this service through ems');

  Result.Authentication := AuthenticationNamed(ReadHeader('X-EMS-Auth'));
  Result.UserId := ReadHeader('X-EMS-User-Id');
  Result.UserName := Decoded(ReadHeader('X-EMS-User-Name'));
  Result.Groups := DecodedList(ReadHeader('X-EMS-Groups'));
  Result.TenantId := ReadHeader('X-EMS-Tenant');
end;

function TEmsCaller.IsMaster: Boolean;
begin
  Result := Authentication = eaMaster;
end;

function TEmsCaller.HasUser: Boolean;
begin
  Result := UserId <> '';
end;

function TEmsCaller.IsIn(const Group: UnicodeString): Boolean;
var
  Own: UnicodeString;
begin
  for Own in Groups do
    if InLowerCase(Own) = InLowerCase(Group) then
      Exit(True);

  Result := False;
end;

procedure TEmsCaller.RequireUser(const Description: string);
begin
  if not HasUser then
    raise EEmsRefusal.CreateWithStatus(401, Description);
end;

procedure TEmsCaller.RequireGroup(const Group: UnicodeString; const Description: string);
begin
  if not IsIn(Group) then
    raise EEmsRefusal.CreateWithStatus(403, Description);
end;

end.
