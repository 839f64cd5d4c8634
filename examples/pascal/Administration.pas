{ A small service on Ems.Caller, for Free Pascal. It listens on loopback.

  usage: GATEWAY_SECRET=... Administration PORT

  /administration is for the MasterSecret and the group Administrators. /management is for one
  group with an accent and a comma in its name. Any other path answers with who is calling. }
program Administration;

{$IFNDEF FPC_DELPHI}{$MODE DELPHI}{$ENDIF}
{$CODEPAGE UTF8}

uses
  SysUtils, fphttpserver, Ems.Caller;

type
  TService = class(TFPHTTPServer)
  private
    { One is enough, since this server takes one request at a time. }
    FRequest: TFPHTTPConnectionRequest;
    function ReadHeader(const Name: string): string;
    function Answer: UTF8String;
  protected
    procedure HandleRequest(var Request: TFPHTTPConnectionRequest;
      var Response: TFPHTTPConnectionResponse); override;
  end;

function Administer(Caller: TEmsCaller): UTF8String;
begin
  if not Caller.IsMaster then
  begin
    Caller.RequireUser('User required');
    Caller.RequireGroup('Administrators', 'Administrator required');
  end;
  Result := '"administration test"';
end;

function Manage(Caller: TEmsCaller): UTF8String;
begin
  Caller.RequireGroup('Gerência, Porto', 'Manager required');
  Result := '"management test"';
end;

{ The user's name, and then each group on a line of its own. }
function Describe(Caller: TEmsCaller): UTF8String;
var
  Lines, Group: UnicodeString;
begin
  Lines := Caller.UserName;
  for Group in Caller.Groups do
    Lines := Lines + #10 + Group;
  Result := UTF8Encode(Lines);
end;

function TService.ReadHeader(const Name: string): string;
begin
  Result := FRequest.GetFieldByName(Name);
end;

function TService.Answer: UTF8String;
var
  Caller: TEmsCaller;
begin
  Caller := TEmsCaller.FromHeaders(ReadHeader, GetEnvironmentVariable('GATEWAY_SECRET'));

  if SameText(FRequest.PathInfo, '/administration') then
    Result := Administer(Caller)
  else if SameText(FRequest.PathInfo, '/management') then
    Result := Manage(Caller)
  else
    Result := Describe(Caller);
end;

procedure TService.HandleRequest(var Request: TFPHTTPConnectionRequest;
  var Response: TFPHTTPConnectionResponse);
begin
  FRequest := Request;
  Response.ContentType := 'text/plain; charset=utf-8';

  // This server closes after each reply. Unless it says so, the gateway may use the connection again.
  Response.Connection := 'close';

  try
    Response.Content := Answer;
  except
    on Refusal: EEmsRefusal do
    begin
      Response.Code := Refusal.Status;
      Response.CodeText := Refusal.Title;
      Response.ContentType := 'application/json';
      Response.Content := Refusal.ToJson;
    end;
  end;
end;

var
  Service: TService;
begin
  SetMultiByteConversionCodePage(CP_UTF8);

  Service := TService.Create(nil);
  Service.Address := '127.0.0.1';
  Service.Port := StrToInt(ParamStr(1));
  Service.Active := True;
end.
